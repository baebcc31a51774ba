# A client beside the cluster of cluster.yaml, with the same store:
#   kubectl exec -it psa-dist-session -- bash
#   psa-dist solve MODEL --scheduler "$DASK_SCHEDULER_ADDRESS" --store /store/run.zarr
apiVersion: v1
kind: Pod
metadata:
  name: psa-dist-session
  labels:
    app.kubernetes.io/name: psa-dist
spec:
  automountServiceAccountToken: false
  securityContext:
    runAsNonRoot: true
    runAsUser: 1000
    fsGroup: 1000
    fsGroupChangePolicy: OnRootMismatch
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: session
      image: psa-dist:0.1.0  # your registry, and one version throughout
      args:
        - sleep
        - infinity
      env:
        - {name: DASK_SCHEDULER_ADDRESS, value: "tcp://psa-dist-scheduler:8786"}
      envFrom:
        - secretRef: {name: psa-dist-s3, optional: true}
      resources:
        requests: {cpu: "1", memory: 2Gi}
        limits: {memory: 2Gi}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: tmp, mountPath: /tmp}
        - {name: store, mountPath: /store}
  volumes:
    - {name: tmp, emptyDir: {}}
    - {name: store, persistentVolumeClaim: {claimName: psa-dist-store}}
