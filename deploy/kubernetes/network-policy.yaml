# Only psa-dist's own pods, and the operator, may connect to the schedulers and workers.
# It takes effect only where the cluster's network plugin enforces policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: psa-dist
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: psa-dist
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: psa-dist
    - from:  # the operator retires workers through the scheduler
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dask-kubernetes-operator
      ports:
        - {port: 8786, protocol: TCP}
        - {port: 8787, protocol: TCP}
