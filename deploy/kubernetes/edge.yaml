# The tier that visitors reach. Point your ingress at its service.
apiVersion: apps/v1
kind: Deployment
metadata: { name: rendition-edge }
spec:
  strategy: { rollingUpdate: { maxUnavailable: 0 } }
  selector:
    matchLabels: { app.kubernetes.io/name: rendition, app.kubernetes.io/component: edge }
  template:
    metadata:
      labels: { app.kubernetes.io/name: rendition, app.kubernetes.io/component: edge }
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
            matchLabels: { app.kubernetes.io/name: rendition, app.kubernetes.io/component: edge }
      containers:
        - name: edge
          image: rendition
          ports: [{ name: http, containerPort: 8080 }, { name: admin, containerPort: 9080 }]
          envFrom: [{ secretRef: { name: rendition } }]
          readinessProbe: { httpGet: { path: /readyz, port: admin }, periodSeconds: 2 }
          livenessProbe: { httpGet: { path: /healthz, port: admin }, timeoutSeconds: 5 }
          resources: { requests: { cpu: "1", memory: 2Gi }, limits: { cpu: "2", memory: 2Gi } }
          securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
          volumeMounts:
            - { name: config, mountPath: /etc/rendition, readOnly: true }
      volumes: [{ name: config, configMap: { name: rendition-edge } }]
---
apiVersion: v1
kind: Service
metadata: { name: rendition-edge }
spec:
  selector: { app.kubernetes.io/name: rendition, app.kubernetes.io/component: edge }
  ports: [{ name: http, port: 8080, targetPort: http }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: rendition-edge }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: rendition, app.kubernetes.io/component: edge }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: { name: rendition-edge }
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: rendition-edge }
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource: { name: cpu, target: { type: Utilization, averageUtilization: 70 } }
