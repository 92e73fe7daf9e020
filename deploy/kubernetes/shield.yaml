# The tier that the origin hears from. Each pod takes a share of the objects, so more replicas are more cache.
apiVersion: apps/v1
kind: StatefulSet
metadata: { name: rendition-shield }
spec:
  serviceName: rendition-shield
  replicas: 2
  minReadySeconds: 10 # the edges look the pods up every 5 s
  selector:
    matchLabels: { app.kubernetes.io/name: rendition, app.kubernetes.io/component: shield }
  template:
    metadata:
      labels: { app.kubernetes.io/name: rendition, app.kubernetes.io/component: shield }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9080" }
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 40
      securityContext: { runAsNonRoot: true, runAsUser: 65532, fsGroup: 65532, fsGroupChangePolicy: OnRootMismatch, seccompProfile: { type: RuntimeDefault } }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: rendition, app.kubernetes.io/component: shield }
      containers:
        - name: shield
          image: rendition
          ports: [{ name: http, containerPort: 8080 }, { name: admin, containerPort: 9080 }]
          envFrom: [{ secretRef: { name: rendition } }]
          readinessProbe: { httpGet: { path: /readyz, port: admin }, periodSeconds: 2 }
          livenessProbe: { httpGet: { path: /healthz, port: admin }, timeoutSeconds: 5 }
          resources: { requests: { cpu: "1", memory: 2Gi }, limits: { cpu: "2", memory: 2Gi } }
          securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
          volumeMounts:
            - { name: config, mountPath: /etc/rendition, readOnly: true }
            - { name: cache, mountPath: /var/cache/rendition }
      volumes: [{ name: config, configMap: { name: rendition-shield } }]
  volumeClaimTemplates:
    - metadata: { name: cache }
      spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 20Gi } } }
---
apiVersion: v1
kind: Service
metadata: { name: rendition-shield }
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: rendition, app.kubernetes.io/component: shield }
  ports: [{ name: http, port: 8080, targetPort: http }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: rendition-shield }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: rendition, app.kubernetes.io/component: shield }
