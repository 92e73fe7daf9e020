apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [edge.yaml, shield.yaml]
images:
  - { name: rendition, newName: registry.example.com/rendition, newTag: 0.1.0 }
configMapGenerator:
  - { name: rendition-edge, files: [rendition.yaml=config/edge.yaml] }
  - { name: rendition-shield, files: [rendition.yaml=config/shield.yaml] }
