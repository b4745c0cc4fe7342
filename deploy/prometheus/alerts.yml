# docs/reference/failures.md says what to do about each. The thresholds are starting points.
groups:
  - name: vqstream-workers
    rules:
      - alert: VqstreamRoleAbsent
        expr: absent(vqstream_partitions{role="join"} > 0) or absent(vqstream_partitions{role="sink"} > 0)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker holds the join's partitions, or none holds the sink's.

      - alert: VqstreamWorkerStalled
        expr: vqstream_stalled_seconds > 60
        labels: {severity: critical}
        annotations:
          summary: The {{ $labels.role }} at {{ $labels.instance }} is making no progress.

      - alert: VqstreamFallingBehind
        expr: max by (role, partition) (vqstream_lag_records) > 5000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.role }} is {{ $value }} records behind on partition {{ $labels.partition }}.

      - alert: VqstreamDeadLetters
        expr: sum by (role) (increase(vqstream_dead_letters_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.role }} has refused records. The dead-letter topic says why.

  - name: vqstream-links
    rules:
      - alert: VqstreamLinkUnlocked
        expr: min by (channel, from_node, to_node) (vqstream_link_locked) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.channel }}: {{ $labels.from_node }} and {{ $labels.to_node }} show different pictures."

      - alert: VqstreamLinkLosingFrames
        expr: |
          sum by (channel, from_node, to_node) (rate(vqstream_link_frames_total{status=~"missing|repeated"}[2m]))
            / sum by (channel, from_node, to_node) (rate(vqstream_link_frames_total[2m])) > 0.01
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.channel }}: frames are lost from {{ $labels.from_node }} to {{ $labels.to_node }}."

      # A link that a restarted worker has not heard from has no series at all, hence the look back.
      - alert: VqstreamLinkUnmeasured
        expr: |
          max by (channel, from_node, to_node) (last_over_time(vqstream_link_last_frame_timestamp_seconds[1h]))
            unless sum by (channel, from_node, to_node) (rate(vqstream_link_frames_total{status="matched"}[2m])) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.channel }}: nothing is scored from {{ $labels.from_node }} to {{ $labels.to_node }}."

      - alert: VqstreamLowPsnr
        expr: min by (channel, from_node, to_node) (avg_over_time(vqstream_link_score{model="j240"}[1m])) < 30
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.channel }}: PSNR is under 30 dB from {{ $labels.from_node }} to {{ $labels.to_node }}."
