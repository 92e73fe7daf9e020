# One picture in two versions, and two nodes with a slot each. Transcoding costs more than a fetch, so the best plan
# keeps the version that the edge wants most there, and the other one above it.
#
#     rendition plan config/problems/two-nodes.yaml --solver path
nodes:
  - { name: shield, parent: origin, capacity: 1, link: { latency: 1 } }
  - { name: edge, parent: shield, capacity: 1, link: { latency: 1 } }
objects:
  - name: hero
    versions:
      - { name: large, size: 1, at_origin: true }
      - { name: small, size: 1, at_origin: true }
    transcode: [{ from: large, to: small, cost: 9 }]
    demand:
      - { node: shield, version: large, rate: 2 }
      - { node: shield, version: small, rate: 2 }
      - { node: edge, version: large, rate: 5 }
      - { node: edge, version: small, rate: 2 }
