# Alerts on the daemon itself. Scrape http://127.0.0.1:8555/metrics as the job "streamfc".
groups:
  - name: streamfc
    rules:
      - alert: StreamfcDown
        expr: up{job="streamfc"} == 0
        for: 2m
        annotations:
          summary: streamfc does not answer
      - alert: StreamfcCannotStore
        expr: streamfc_store_writable == 0
        for: 1m
        annotations:
          summary: streamfc takes no observations; its disk is probably full
      - alert: StreamfcFallingBehind
        expr: streamfc_lag_seconds > 30
        for: 5m
        annotations:
          summary: input arrives faster than streamfc can forecast it
      - alert: StreamfcRejectingInput
        expr: sum by (instance) (rate(streamfc_rejections_total[10m])) > 0.01 * sum by (instance) (rate(streamfc_observations_total[10m]))
        for: 10m
        annotations:
          summary: over 1% of the input is rejected; the reasons are on the reject/ topic
      - alert: StreamfcShortOfMemory
        expr: streamfc_memory_counted_bytes > 0.85 * streamfc_memory_limit_bytes
        for: 10m
        annotations:
          summary: streamfc is near limits.memory, and will soon refuse new series
      - alert: StreamfcReloadFailed
        expr: streamfc_config_reload_successful == 0
        for: 5m
        annotations:
          summary: streamfc still runs on its old configuration; streamfc status says why
      - alert: StreamfcPushFailing
        expr: increase(streamfc_push_failures_total[10m]) > 0
        for: 15m
        annotations:
          summary: streamfc cannot push its gauges by remote write; its log says why
      - alert: StreamfcFitsBacklogged
        expr: min_over_time(streamfc_fit_queue_length[2h]) > 1000
        annotations:
          summary: fits fall due faster than the workers finish them
      - alert: StreamfcLimitsTooNarrow
        expr: rate(streamfc_values_covered_total[1h]) / rate(streamfc_values_judged_total[1h]) < 0.9
        for: 1h
        annotations:
          summary: under 90% of values lie within limits that should hold 95%
