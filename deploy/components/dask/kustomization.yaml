apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - scheduler.yaml
  - workers.yaml
  - network-policy.yaml
patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata:
        name: headrace
      spec:
        template:
          spec:
            containers:
              - name: headrace
                env:
                  - name: HEADRACE_DASK_SCHEDULER
                    value: tcp://headrace-scheduler:8786
