apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
images:
  # Add newName with the place that you pushed the image to.
  - name: headrace
    newTag: 0.1.0
