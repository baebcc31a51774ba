# One batch solve on a cluster of its own, which the operator removes afterwards.
# It solves 30 hosts under "the shorter of two" at load 0.9 to five digits: 360 million states.
# Size the workers for your own solve with `psa-dist plan`.
#   kubectl replace --force --cascade=foreground -f job.yaml    # the first run, and each later one
#   kubectl logs psa-dist-job-runner                            # the results
# The operator ignores `kubectl apply` of an edited copy.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: &name psa-dist-job  # for two jobs at once, change this and the store
  labels:
    app.kubernetes.io/name: psa-dist  # the operator copies it to the pods, for the network policy
spec:
  cluster:
    spec:
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: &pod-security
            runAsNonRoot: true
            runAsUser: 1000
            fsGroup: 1000
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: scheduler
              image: &image psa-dist:0.1.0  # your registry, and one version throughout
              args:
                - dask
                - scheduler
                - --host=$(POD_IP)
                - --port=8786
                - --dashboard-address=$(POD_IP):8787
                - --no-dashboard
              env:
                - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              securityContext: &container-security
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: tmp, mountPath: /tmp}
          volumes:
            - {name: tmp, emptyDir: {}}
        service:
          type: ClusterIP  # whoever reaches a scheduler can run code on its workers
          selector:
            dask.org/cluster-name: *name
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
      worker:
        replicas: 4
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          containers:
            - name: worker
              image: *image
              args:
                - dask
                - worker
                - $(DASK_SCHEDULER_ADDRESS)
                - --name=$(DASK_WORKER_NAME)
                - --host=$(POD_IP)
                - --dashboard-address=$(POD_IP):0
                - --no-dashboard
                - --nthreads=4
                - --memory-limit=7600MiB
              env:
                - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
              envFrom:
                - secretRef: {name: psa-dist-s3, optional: true}
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {memory: 8Gi}
              securityContext: *container-security
              volumeMounts:
                - {name: tmp, mountPath: /tmp}
                - {name: store, mountPath: /store}
          volumes:
            - {name: tmp, emptyDir: {}}
            - {name: store, persistentVolumeClaim: {claimName: psa-dist-store}}
  job:
    spec:
      restartPolicy: OnFailure  # it resumes from the store
      automountServiceAccountToken: false
      securityContext: *pod-security
      containers:
        - name: solve
          image: *image
          args:
            - psa-dist
            - solve
            - load-balancer
            - --queues=30
            - --choices=2
            - --replacement=true
            - --load=0.9
            - --measure=mean_sojourn
            - --rtol=1e-5
            - --method=series
            - --scheduler=$(DASK_SCHEDULER_ADDRESS)
            - --store=/store/run.zarr  # or s3://BUCKET/run.zarr
            - --format=json
          envFrom:
            - secretRef: {name: psa-dist-s3, optional: true}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: *container-security
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: store, mountPath: /store}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: store, persistentVolumeClaim: {claimName: psa-dist-store}}
