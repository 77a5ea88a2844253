# docs/operations.md says what to do for each. Without the Prometheus Operator, `spec` is a rule file as it stands.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: headrace
spec:
  groups:
    - name: headrace
      rules:
        - alert: HeadraceDown
          expr: absent(headrace_workers)
          for: 2m
          labels: {severity: critical}
          annotations: {summary: No replica can be scraped.}
        - alert: HeadraceNoMarketAnswer
          expr: |
            sum by (call) (increase(headrace_answers_total{call=~"OptimizeBids|AllocateProduction", status="no_solution"}[10m])) > 0
          labels: {severity: critical}
          annotations: {summary: "{{ $labels.call }} ended with no usable answer."}
        - alert: HeadraceInternalErrors
          expr: sum by (call) (increase(headrace_calls_total{code="INTERNAL"}[10m])) > 0
          labels: {severity: warning}
          annotations: {summary: "{{ $labels.call }} failed through no fault of the request."}
        - alert: HeadraceOverloaded
          expr: sum(increase(headrace_setbacks_total{reason="overloaded"}[2m])) > 0
          for: 5m
          labels: {severity: warning}
          annotations: {summary: Calls keep being turned away.}
        - alert: HeadraceMarketCallsWait
          expr: |
            histogram_quantile(0.9, sum by (le) (rate(headrace_wait_seconds_bucket{call=~"OptimizeBids|AllocateProduction"}[10m]))) > 10
          labels: {severity: warning}
          annotations: {summary: Bids or allocations wait more than 10 s for a worker.}
        - alert: HeadraceOutOfMemory
          expr: sum by (call) (increase(headrace_setbacks_total{reason="out_of_memory"}[10m])) > 0
          labels: {severity: warning}
          annotations: {summary: "{{ $labels.call }} ran out of memory."}
        - alert: HeadraceSolversOverrun
          expr: sum by (call) (increase(headrace_setbacks_total{reason="overran"}[30m])) > 2
          labels: {severity: warning}
          annotations: {summary: "{{ $labels.call }} keeps being stopped by force."}
        - alert: HeadraceWideGaps
          expr: |
            histogram_quantile(0.5, sum by (le) (rate(headrace_relative_gap_bucket{call="OptimizeBids"}[1h]))) > 0.02
          labels: {severity: warning}
          annotations: {summary: Most bids may be more than 2% of revenue from the best.}
        - alert: HeadraceCallersRefused
          expr: sum(increase(headrace_calls_total{code="UNAUTHENTICATED"}[10m])) > 10
          labels: {severity: warning}
          annotations: {summary: Calls come without a known token.}
        - alert: HeadraceDaskLost
          expr: sum(increase(headrace_setbacks_total{reason="dask_lost"}[30m])) > 2
          labels: {severity: warning}
          annotations: {summary: Work for Dask workers keeps being done elsewhere.}
