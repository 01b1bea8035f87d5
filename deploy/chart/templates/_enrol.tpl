{{/*
The pod that makes a pool's user, with the role of a worker. It alone, beside the broker, has the administrator's token,
and it runs no model. Takes the root, the pool's settings, its user's name and its Secret's name.
*/}}
{{- define "devsbridge.enrol" -}}
{{- $root := index . 0 -}}
{{- $pool := index . 1 -}}
metadata:
  labels:
    {{- include "devsbridge.labels" $root | nindent 4 }}
    app.kubernetes.io/component: enrol
spec:
  {{- include "devsbridge.pod" (list $root $root.Values.broker) | nindent 2 }}
  restartPolicy: OnFailure
  containers:
    - name: enrol
      image: {{ quote $root.Values.broker.image }}
      {{- include "devsbridge.container" $root | nindent 6 }}
      command:
        - sh
        - -ec
        - |
          until users=`devsbridge users list --json`; do sleep 2; done
          case $users in *\""$1"\"*) devsbridge users delete "$1" ;; esac
          printf '%s\n' "$POOL_PASSWORD" | devsbridge users add "$@" --role=worker --password-stdin
        - enrol
      args:
        - {{ index . 2 }}
        {{- range $pool.workspaces }}
        - {{ printf "--workspace=%s" . | quote }}
        {{- end }}
      env:
        {{- include "devsbridge.clientEnv" $root | nindent 8 }}
        - name: DEVSBRIDGE_TOKEN
          valueFrom:
            secretKeyRef: {name: {{ include "devsbridge.adminSecret" $root }}, key: token}
        - name: POOL_PASSWORD
          valueFrom:
            secretKeyRef: {name: {{ index . 3 }}, key: password}
      resources:
        requests: {cpu: 50m, memory: 32Mi}
        limits: {cpu: 500m, memory: 128Mi}
      {{- if $root.Values.tls.enabled }}
      volumeMounts:
        - {name: tls, mountPath: /tls, readOnly: true}
  volumes:
    {{- include "devsbridge.clientVolume" $root | nindent 4 }}
      {{- end }}
{{- end -}}
