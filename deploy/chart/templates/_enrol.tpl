{{/*
The pod that makes a pool's user, with the role of a worker. It alone, beside the broker, has the administrator's token,
and it runs no model. Takes the root, the pool's settings, its user's name and its Secret's name.
*/}}
{{- define "devsbridge.enrol" -}}
{{- $root := index . 0 -}}
{{- $pool := index . 1 -}}
{{- $user := index . 2 -}}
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
          case `printf %s "$users" | tr -d ' \n'` in
            *'{"name":"{{ $user }}","role":"worker","workspaces":{{ toJson $pool.workspaces }}}'*)
              # Replacing the user would turn its workers away, and end their domains.
              printf '%s\n' "$POOL_PASSWORD" | devsbridge users password {{ $user }}
              exit ;;
            *'"name":"{{ $user }}"'*) devsbridge users remove {{ $user }} ;;
          esac
          printf '%s\n' "$POOL_PASSWORD" | devsbridge users add {{ $user }} --role=worker --password-stdin "$@"
        - enrol
      args:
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
