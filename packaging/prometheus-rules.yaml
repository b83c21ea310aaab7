# Example alert rules. They expect a scrape job named sealspool.
groups:
  - name: sealspool
    rules:
      - alert: AuditLogDown
        expr: up{job="sealspool"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The audit log on {{ $labels.instance }} does not answer"}
      # These two cover every part that `sealspool status` knows, whatever its kind.
      - alert: AuditAlarmUnanswered
        expr: sealspool_part_problem{kind="alarm"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "An integrity alarm on {{ $labels.instance }} is unanswered; sealspool status shows it"}
      - alert: AuditPartNeedsAttention
        expr: sealspool_part_problem{kind!="alarm"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.kind }} {{ $labels.part }} on {{ $labels.instance }} needs attention; sealspool status says why"
      # The rest single out a few problems, or warn before there is one.
      - alert: AuditLogCompromised
        expr: sealspool_last_verification_success == 0
        labels: {severity: critical}
        annotations: {summary: "Verification failed on {{ $labels.instance }}; sealspool status shows the finding"}
      - alert: AuditLogNotVerified
        expr: sealspool_part_problem{kind="verification"} == 1 unless on (instance) sealspool_last_verification_success == 0
        labels: {severity: warning}
        annotations: {summary: "Verification is overdue on {{ $labels.instance }}; check sealspool-verify.timer"}
      - alert: AuditMessagesDropped
        expr: increase(sealspool_messages_dropped_total[10m]) > 0
        labels: {severity: critical}
        annotations: {summary: "The listener {{ $labels.listener }} lost datagrams ({{ $labels.reason }})"}
      - alert: AuditDiskFull
        expr: sealspool_disk_full == 1
        labels: {severity: critical}
        annotations: {summary: "Intake on {{ $labels.instance }} waits for disk space"}
      - alert: AuditDiskFilling
        expr: >-
          sealspool_disk_free_bytes / sealspool_disk_size_bytes < 0.15
          and predict_linear(sealspool_disk_free_bytes[6h], 4 * 86400) < 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "The audit log's disk on {{ $labels.instance }} will be full within four days"}
      - alert: AuditDestinationBehind
        expr: >-
          min_over_time(sealspool_destination_lag_entries[15m]) > 0
          and delta(sealspool_destination_lag_entries[15m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The destination {{ $labels.destination }} keeps falling behind"}
      - alert: AuditCommitsSlow
        expr: histogram_quantile(0.99, rate(sealspool_commit_seconds_bucket[10m])) > 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Entries take more than a second to become durable on {{ $labels.instance }}"}
