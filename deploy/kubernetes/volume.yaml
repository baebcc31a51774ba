# The store, which the client and every worker mount. For a store on S3 instead, delete the
# `store` volumes from the other manifests and make the secret that they read:
#   kubectl create secret generic psa-dist-s3 --from-env-file=s3.env
# s3.env sets AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and, off AWS, AWS_ENDPOINT_URL.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: psa-dist-store
spec:
  accessModes: [ReadWriteMany]
  # storageClassName: a class that many nodes can mount, such as NFS or CephFS
  resources:
    requests:
      storage: 100Gi  # `psa-dist plan` gives the disk that a run needs
