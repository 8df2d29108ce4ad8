# Example Prometheus rules. They expect the scrape job to be called "lamv".
groups:
  - name: lamv
    rules:
      - alert: LamvDown
        expr: up{job="lamv"} == 0 or absent(up{job="lamv"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The daemon does not answer.

      # Later than settle_seconds plus repair_seconds plus a delayed feed's 15 minutes.
      # It goes by valid_until and not by age, so that a weekend raises nothing.
      - alert: LamvWeightsOverdue
        expr: time() - lamv_weights_valid_until_timestamp_seconds > 3600
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.portfolio }} has no weights for a day that closed over an hour ago."

      - alert: LamvWeightsNotDelivered
        expr: lamv_outbox_depth > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.portfolio }} has decided weights that Redis has not taken."

      - alert: LamvPortfolioFailed
        expr: lamv_state{state="failed"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.portfolio }} has stopped. `lamv status` says why."

      - alert: LamvRedisDown
        expr: lamv_redis_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The daemon cannot reach Redis.

      - alert: LamvNotReady
        expr: lamv_ready == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The daemon has not been ready for half an hour. `lamv status` says why.

      - alert: LamvLagging
        expr: lamv_lag_seconds > 300 and on (instance, portfolio) lamv_state{state="warming_up"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.portfolio }} is over five minutes behind its venue."

      - alert: LamvFeedUnsteady
        expr: increase(lamv_reconnects_total[1h]) > 10
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.venue }} stream keeps breaking."

      - alert: LamvModelSteppedDown
        expr: increase(lamv_fallbacks_total[1d]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.portfolio }} used a simpler model or held its weights. Read the warnings."

      # It lasts until those days leave the window, are listed as splits, or get their bars.
      - alert: LamvFlaggedDays
        expr: lamv_flagged_days > 0
        labels: {severity: warning}
        annotations:
          summary: "The weights of {{ $labels.portfolio }} rest on faulty data. `lamv status` names the days."
