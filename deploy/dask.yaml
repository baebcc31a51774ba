# Less of Dask's upkeep, which takes cores from the sweep. Copy this into ~/.config/dask/.
distributed:
  worker:
    profile:
      enabled: false      # the dashboard's Profile page stays empty
  admin:
    tick:
      interval: 500ms     # how often each process checks that its event loop still turns
    system-monitor:
      interval: 2s        # for the dashboard's charts. Memory limits have a monitor of their own
