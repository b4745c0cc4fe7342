# For `promtool test rules`. One healthy worker and link for ten minutes, and then each fault in turn.
rule_files: [../../deploy/prometheus/alerts.yml]

tests:
  - name: workers
    interval: 1m
    input_series:
      - {series: 'vqstream_partitions{role="join"}', values: 6x40}
      - {series: 'vqstream_partitions{role="sink"}', values: 6x30 0x10}
      - {series: 'vqstream_stalled_seconds{role="sink"}', values: 0x10 120 0x30}
      - {series: 'vqstream_lag_records{role="join", partition="0"}', values: 0x5 9000 0x6 9000x7 0x20}
      - {series: 'vqstream_dead_letters_total{role="join"}', values: 0x20 1x20}
    promql_expr_test:
      - &quiet {expr: 'ALERTS{alertstate="firing"}', eval_time: 10m, exp_samples: []}
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 11m
        exp_samples: [{labels: '{alertname="VqstreamWorkerStalled"}', value: 1}]
      - {expr: *firing, eval_time: 19m, exp_samples: [{labels: '{alertname="VqstreamFallingBehind"}', value: 1}]}
      - {expr: *firing, eval_time: 22m, exp_samples: [{labels: '{alertname="VqstreamDeadLetters"}', value: 1}]}
      - {expr: *firing, eval_time: 35m, exp_samples: [{labels: '{alertname="VqstreamRoleAbsent"}', value: 1}]}

  - name: links
    interval: 1m
    input_series:
      - {series: 'vqstream_partitions{role="join"}', values: 6x50}
      - {series: 'vqstream_partitions{role="sink"}', values: 6x50}
      - {series: 'vqstream_link_locked{channel="news"}', values: 1x10 0x2 1x26}
      - {series: 'vqstream_link_score{channel="news", model="j240"}', values: 40x17 25x3 40x18}
      - {series: 'vqstream_link_frames_total{channel="news", status="matched"}', values: 0+1500x40}
      - {series: 'vqstream_link_frames_total{channel="news", status="missing"}', values: 0x8 1x20 100x10}
      - {series: 'vqstream_link_last_frame_timestamp_seconds{channel="news"}', values: 0+60x40 stale}
    promql_expr_test:
      - *quiet
      - {expr: *firing, eval_time: 13m, exp_samples: [{labels: '{alertname="VqstreamLinkUnlocked"}', value: 1}]}
      - {expr: *firing, eval_time: 21m, exp_samples: [{labels: '{alertname="VqstreamLowPsnr"}', value: 1}]}
      - {expr: *firing, eval_time: 30m, exp_samples: [{labels: '{alertname="VqstreamLinkLosingFrames"}', value: 1}]}
      - {expr: *firing, eval_time: 48m, exp_samples: [{labels: '{alertname="VqstreamLinkUnmeasured"}', value: 1}]}
