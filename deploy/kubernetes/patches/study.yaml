# Turns job.yaml into a study: 432 systems of shortest queues, each at 10 loads. In the folder above:
#   kubectl patch --local -f job.yaml --type json --patch-file patches/study.yaml -o yaml > study-job.yaml
#   kubectl replace --force --cascade=foreground -f study-job.yaml
- op: replace
  path: /spec/job/spec/containers/0/args
  value:
    - psa-dist
    - study
    - shortest-queue
    - --vary
    - queues
    - "4:30:1"
    - --vary
    - capacity
    - "50:200:10"
    - --load=0.5:0.95:0.05
    - --measure=mean_wait
    - --measure=p_blocked
    - --scheduler=$(DASK_SCHEDULER_ADDRESS)
    - --store=/store/study.zarr  # or s3://BUCKET/study.zarr
    - --format=csv

# Much of a point's work is Python, so each core gets a process of its own.
- {op: replace, path: /spec/cluster/spec/worker/replicas, value: 16}
- op: replace
  path: /spec/cluster/spec/worker/spec/containers/0/args
  value:
    - dask
    - worker
    - $(DASK_SCHEDULER_ADDRESS)
    - --name=$(DASK_WORKER_NAME)
    - --host=$(POD_IP)
    - --dashboard-address=$(POD_IP):0
    - --no-dashboard
    - --nthreads=1
    - --memory-limit=1900MiB
- op: replace
  path: /spec/cluster/spec/worker/spec/containers/0/resources
  value:
    requests: {cpu: "1", memory: 2Gi}
    limits: {memory: 2Gi}
