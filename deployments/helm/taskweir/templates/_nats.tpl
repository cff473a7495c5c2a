{{/* The config file of the bundled NATS. Its variables are set in nats.yaml. */}}
{{- define "taskweir.natsConfig" -}}
{{- $own := .Values.nats -}}
server_name: $POD
listen: "0.0.0.0:4222"
http: "0.0.0.0:8222"
jetstream {
  store_dir: "/var/lib/nats"
  max_file_store: {{ $own.storage.size }}
  sync_interval: {{ if $own.fsync }}always{{ else }}1s{{ end }}
}
{{- if gt (int $own.replicas) 1 }}
cluster {
  name: taskweir
  listen: "0.0.0.0:6222"
  # Clients come back through the Service, not to the addresses of pods that may be gone.
  no_advertise: true
  authorization {user: route, password: $TASKWEIR_ROUTE_PASSWORD}
  routes: [
    {{- range until (int $own.replicas) }}
    $ROUTE_{{ . }}
    {{- end }}
  ]
}
{{- end }}
accounts {
  {{- .Files.Get "files/taskweir.conf" | replace "\"taskweir." (print "\"" .Values.namespace ".") | trim | nindent 2 }}
}
{{- end }}
