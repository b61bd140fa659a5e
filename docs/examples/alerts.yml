# Alert rules for GET /v1/metrics. The thresholds suit a fleet of some thousand devices.
groups:
  - name: tollgate-outages
    rules:
      - alert: TollgateDown
        expr: up{job="tollgate"} == 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: The functions at {{ $labels.instance }} do not answer, or refuse Prometheus's key.

      - alert: TollgateCannotSave
        expr: tollgate_store_writes_failing == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No revocation can be saved. "tollgate doctor" says why.

      - alert: TollgateChecksUnavailable
        expr: >
          tollgate_recent_checks{result="unavailable"} >= 10
          and ignoring (result)
          tollgate_recent_checks{result="unavailable"}
            > ignoring (result) 0.05 * sum without (result) (tollgate_recent_checks{result!="throttled"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} recent checks of {{ $labels.tenant }} could not be decided."

      - alert: TollgateChecksFailing
        expr: tollgate_recent_refusals{reason="failure"} >= 10
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: Checks of {{ $labels.tenant }} fail, as at a damaged credential. The log says why.

      - alert: TollgateDamage
        expr: tollgate_unreadable_records > 0
        labels: { severity: critical }
        annotations:
          summary: Records cannot be read. "tollgate damage list" names them.

      - alert: TollgateUpkeepStalled
        expr: tollgate_activity_backlog_seconds > 600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Upkeep has stopped or cannot keep up, so expired devices may stay connected.

  - name: tollgate-guessing
    rules:
      - alert: TollgateGuessing
        expr: sum without (reason) (tollgate_recent_refusals{reason=~"wrong_password|unknown_credential"}) >= 100
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.tenant }} has had {{ $value }} wrong names or passwords in half an hour."

      - alert: TollgateLoginsThrottled
        expr: tollgate_recent_refusals{reason="throttled"} > 0
        labels: { severity: warning }
        annotations:
          summary: A name in {{ $labels.tenant }} is throttled. "tollgate activity" has its address.

  - name: tollgate-gateways
    rules:
      - alert: TollgateGatewaySilent
        expr: tollgate_gateway_silent == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The gateway {{ $labels.gateway }} of {{ $labels.tenant }} is silent.

      - alert: TollgateGatewayBehind
        expr: tollgate_gateway_behind == 1 unless tollgate_gateway_silent == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The gateway {{ $labels.gateway }} lacks a part of the feed, and may miss revocations.

      - alert: TollgateGatewayInShadow
        expr: tollgate_gateway_shadow == 1
        for: 10m
        labels: { severity: info }
        annotations:
          summary: A broker at {{ $labels.gateway }} is in shadow mode, so Tollgate does not guard it.

  - name: tollgate-expiries
    rules:
      - alert: TollgateCredentialsEnding
        expr: tollgate_credentials_ending{within="7d"} > 0
        labels: { severity: warning }
        annotations:
          summary: At least {{ $value }} credentials of {{ $labels.tenant }} end within a week.

      - alert: TollgateKeyEnding
        expr: 0 < tollgate_key_end_timestamp_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: The API key {{ $labels.key }} {{ $labels.name }} ends in {{ $value | humanizeDuration }}.

      - alert: TollgateGatewayKeyEnding
        expr: tollgate_gateway_key_end_timestamp_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: The gateway {{ $labels.gateway }} uses a key that ends within two weeks, or has ended.

      - alert: TollgateAuthorityEnding
        expr: tollgate_authority_end_timestamp_seconds - time() < 30 * 86400
        labels: { severity: warning }
        annotations:
          summary: A CA of {{ $labels.authority }} in {{ $labels.tenant }} ends within 30 days, or has ended.

      - alert: TollgateCrlOverdue
        expr: tollgate_crl_next_update_timestamp_seconds < time()
        labels: { severity: warning }
        annotations:
          summary: A CRL of {{ $labels.authority }} in {{ $labels.tenant }} is overdue. Load the next one.

  # While one of these fires, the rules above may miss something.
  - name: tollgate-blind-spots
    rules:
      # A capped count of credentials is high enough to fire its own alert.
      - alert: TollgateScrapeGap
        expr: tollgate_scrape_gap unless tollgate_scrape_gap{part="credentials",cause="capped"}
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Scrapes lack some {{ $labels.part }} ({{ $labels.cause }}).

      - alert: TollgateActivityOff
        expr: tollgate_activity_enabled == 0
        labels: { severity: warning }
        annotations:
          summary: Activity is off, so no alert about checks or gateways can fire.
