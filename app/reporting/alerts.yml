# Prometheus alert rules for `voltswarm watch`. They expect its scrape job to be named "voltswarm".
groups:
  - name: voltswarm
    rules:
      - alert: VoltswarmCritical
        expr: voltswarm_state{state="critical"} == 1 or voltswarm_coordinator_state{state="critical"} == 1
        labels: {severity: critical}
        annotations:
          summary: The feeder is near voltage collapse.
          description: &advice >-
            {{ range printf "voltswarm_weakest_info{instance='%s'}" $labels.instance | query }}The weak spot is bus {{ .Labels.bus }}.{{ end }}
            {{- range printf "voltswarm_advised_watts{instance='%s'} > 0" $labels.instance | query }}
            The agents advise curtailing {{ humanize .Value }}W.{{ end }}

      - alert: VoltswarmWarning
        expr: voltswarm_state{state="warning"} == 1 or voltswarm_coordinator_state{state="warning"} == 1
        labels: {severity: warning}
        annotations:
          summary: The feeder has reached the warning level.
          description: *advice

      - alert: VoltswarmContingency
        expr: voltswarm_contingency_loading_ratio >= 1 and on (instance) voltswarm_contingency_info
        labels: {severity: warning}
        annotations:
          summary: >-
            The feeder would collapse if
            {{ range printf "voltswarm_contingency_info{instance='%s'}" $labels.instance | query }}{{ .Labels.contingency }}{{ end }}.

      - alert: VoltswarmLimitBroken
        expr: voltswarm_limits{limits!~"ok|unknown"} == 1
        labels: {severity: warning}
        annotations:
          summary: >-
            There is {{ $labels.limits -}}
            {{ range printf "voltswarm_breach_info{instance='%s'}" $labels.instance | query }} at bus {{ .Labels.bus }}{{ with .Labels.phase }}, phase {{ . }}{{ end }}{{ end }}.

      - alert: VoltswarmUnknown
        expr: voltswarm_state{state="unknown"} == 1 and on (instance) voltswarm_stale == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            The agents cannot tell whether the feeder is safe
            {{- range printf "voltswarm_unknown_info{instance='%s'}" $labels.instance | query }} ({{ .Labels.cause }}){{ end }}.

      - alert: VoltswarmMetersSilent
        expr: voltswarm_meters - voltswarm_meters_heard > 0 and on (instance) voltswarm_stale == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Meters not heard: {{ $value }}."

      - alert: VoltswarmBlind
        expr: voltswarm_stale == 1 or up{job="voltswarm"} == 0 or absent(up{job="voltswarm"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No fresh verdict arrives, so the feeder's state is unknown.
