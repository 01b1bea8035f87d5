{{- range $poolName, $given := .Values.pools }}
{{- if $given }}
{{- $pool := mergeOverwrite (deepCopy $.Values.poolDefaults) $given }}
{{- $name := printf "%s-pool-%s" (include "devsbridge.name" $) $poolName }}
{{- $user := printf "pool-%s" $poolName }}
{{- $password := "" }}
{{- if eq $pool.existingSecret (include "devsbridge.adminSecret" $) }}
{{- fail (printf "pools.%s.existingSecret is the administrator's; leave it empty, or give a worker's token" $poolName) }}
{{- end }}
{{- if not $pool.existingSecret }}
{{- $password = include "devsbridge.keptOrRandom" (list $ $name "password") }}
{{- $enrol := include "devsbridge.enrol" (list $ $pool $user $name) }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  labels: {{- include "devsbridge.labels" $ | nindent 4 }}
data:
  password: {{ $password }}
---
# A Job cannot be changed, so its name follows its content. It is no hook, because `helm install --wait` runs hooks
# only when the workers are up, and they need it first.
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ $name }}-{{ print $enrol $password | sha256sum | trunc 8 }}
  labels: {{- include "devsbridge.labels" $ | nindent 4 }}
spec:
  template: {{- $enrol | nindent 4 }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels: {{- include "devsbridge.labels" $ | nindent 4 }}
spec:
  {{- if not $pool.scaledExternally }}
  replicas: {{ int $pool.replicas }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "devsbridge.selector" $ | nindent 6 }}
      app.kubernetes.io/component: worker
      devsbridge/pool: {{ quote $poolName }}
  template:
    metadata:
      labels:
        {{- include "devsbridge.labels" $ | nindent 8 }}
        app.kubernetes.io/component: worker
        devsbridge/pool: {{ quote $poolName }}
      annotations:
        checksum/secrets: {{ print $password $pool.workspaces (include "devsbridge.certificates" $) | sha256sum | quote }}
        {{- with $pool.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- include "devsbridge.pod" (list $ $pool) | nindent 6 }}
      terminationGracePeriodSeconds: {{ add $pool.drainSeconds 10 }}
      # Makes the pause container process 1, which reaps what models leave behind.
      shareProcessNamespace: true
      {{- with $pool.runtimeClassName }}
      runtimeClassName: {{ quote . }}
      {{- end }}
      containers:
        - name: worker
          image: {{ quote $pool.image }}
          {{- include "devsbridge.container" $ | nindent 10 }}
          command: [devsbridge, worker]
          args:
            - --engine={{ $pool.engine }}
            - --slots={{ int $pool.slots }}
            - --work-dir=/tmp/domains
            - {{ printf "--give-up=%s" $pool.giveUp | quote }}
            - --drain={{ int $pool.drainSeconds }}s
            - --log-format={{ $.Values.logFormat }}
          env:
            {{- include "devsbridge.clientEnv" $ | nindent 12 }}
            {{- if $pool.existingSecret }}
            - name: DEVSBRIDGE_TOKEN
              valueFrom:
                secretKeyRef: {name: {{ quote $pool.existingSecret }}, key: token}
            {{- else }}
            - name: DEVSBRIDGE_USER
              value: {{ $user }}
            - name: DEVSBRIDGE_PASSWORD
              valueFrom:
                secretKeyRef: {name: {{ $name }}, key: password}
            {{- end }}
            {{- range $variable, $value := $pool.env }}
            - name: {{ quote $variable }}
              value: {{ quote $value }}
            {{- end }}
          resources: {{- toYaml $pool.resources | nindent 12 }}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
            {{- if $.Values.tls.enabled }}
            - {name: tls, mountPath: /tls, readOnly: true}
            {{- end }}
      volumes:
        - name: scratch
          emptyDir: {sizeLimit: {{ quote $pool.scratchSize }}}
        {{- if $.Values.tls.enabled }}
        {{- include "devsbridge.clientVolume" $ | nindent 8 }}
        {{- end }}
{{- end }}
{{- end }}
