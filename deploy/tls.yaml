# Copy into ~/.config/dask/ for the client, the scheduler and every worker, with your own paths.
distributed:
  comm:
    require-encryption: true
    tls:
      ca-file: /keys/ca.pem
      scheduler: {cert: /keys/dask.pem, key: /keys/dask.key}
      worker: {cert: /keys/dask.pem, key: /keys/dask.key}
      client: {cert: /keys/dask.pem, key: /keys/dask.key}
