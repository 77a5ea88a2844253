apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
images:
  # Add newName with the place that you pushed the image to.
  - name: headrace
    newTag: 0.1.0
