package helm

import (
	"cmp"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/taskweir/taskweir/internal/testbed"
)

const natsServer = "github.com/nats-io/nats-server/v2"

type pod struct {
	*cluster
	workload
	name   string
	ports  map[string]string // addresses, by the ports' names and numbers
	mounts []string          // pairs of a mount path and the folder that stands for it

	init    []*testbed.Process
	process *testbed.Process
}

func (p *pod) port(name string) string {
	if p.ports[name] == "" {
		p.t.Fatalf("%s has no port %s", p.name, name)
	}
	return p.ports[name]
}

// initialize fills the pod's volumes and starts its init containers.
func (p *pod) initialize() {
	mounts := p.Spec.Containers[0].VolumeMounts
	for _, mount := range mounts {
		p.mounts = append(p.mounts, mount.MountPath, p.t.TempDir())
	}
	for i, mount := range mounts {
		for name, text := range p.files(mount.Name) {
			if err := os.WriteFile(filepath.Join(p.mounts[2*i+1], name), []byte(p.rewrite(text)), 0o600); err != nil {
				p.t.Fatal(err)
			}
		}
	}
	for _, container := range p.Spec.InitContainers {
		p.init = append(p.init, p.start(container))
	}
}

func (p *pod) files(volume string) map[string]string {
	if slices.ContainsFunc(p.set.VolumeClaimTemplates, func(c corev1.PersistentVolumeClaim) bool { return c.Name == volume }) {
		return nil
	}
	i := slices.IndexFunc(p.Spec.Volumes, func(v corev1.Volume) bool { return v.Name == volume })
	if i < 0 {
		p.t.Fatalf("%s has no volume %s", p.name, volume)
	}
	files := map[string]string{}
	if v := p.Spec.Volumes[i]; v.ConfigMap != nil {
		maps.Copy(files, named[*corev1.ConfigMap](p.t, p.release, v.ConfigMap.Name).Data)
	} else if v.Projected != nil {
		for _, source := range v.Projected.Sources {
			if source.ConfigMap != nil {
				maps.Copy(files, named[*corev1.ConfigMap](p.t, p.release, source.ConfigMap.Name).Data)
				continue
			}
			for _, item := range source.Secret.Items {
				files[item.Path] = p.secret(source.Secret.Name, item.Key)
			}
		}
	}
	return files
}

func (p *pod) secret(name, key string) string {
	value, ok := p.secrets[name+"/"+key]
	if !ok {
		p.t.Fatalf("%s needs the key %s of the Secret %s", p.name, key, name)
	}
	return value
}

func (p *pod) rewrite(text string) string {
	return strings.NewReplacer(p.mounts...).Replace(localize(p.t, text, p.addrs, p.ports))
}

var reference = regexp.MustCompile(`\$\(\w+\)`)

func (p *pod) start(container corev1.Container) *testbed.Process {
	defined := map[string]string{}
	expand := func(text string) string {
		return reference.ReplaceAllStringFunc(p.rewrite(text), func(found string) string { return cmp.Or(defined[found], found) })
	}
	var env, args []string
	for _, variable := range container.Env {
		value := expand(variable.Value)
		if from := variable.ValueFrom; from != nil && from.SecretKeyRef != nil {
			value = p.secret(from.SecretKeyRef.Name, from.SecretKeyRef.Key)
		} else if from != nil && from.FieldRef.FieldPath == "metadata.name" {
			value = p.name
		}
		defined["$("+variable.Name+")"] = value
		env = append(env, variable.Name+"="+value)
	}
	if container.Command == nil {
		args = entrypoint(p.t)
	}
	for _, arg := range slices.Concat(container.Command, container.Args) {
		args = append(args, expand(arg))
	}
	return startProgram(p.t, args, env, p.ports)
}

// advance starts the pod's container once it may, and reports whether all its probes pass.
func (p *pod) advance() bool {
	for _, init := range p.init {
		if !init.Exited() {
			return false
		} else if err := init.Wait(); err != nil {
			p.t.Fatalf("%s: %v", init, err)
		}
	}
	container := p.Spec.Containers[0]
	if p.process == nil {
		p.process = p.start(container)
	}
	if p.process.Exited() {
		p.t.Fatalf("%s exited: %v", p.name, p.process.Wait())
	}
	return p.passes(container.StartupProbe) && p.passes(container.LivenessProbe) && p.passes(container.ReadinessProbe)
}

func (p *pod) passes(probe *corev1.Probe) bool {
	switch {
	case probe == nil:
		return true
	case probe.TCPSocket != nil:
		conn, err := net.Dial("tcp", p.port(probe.TCPSocket.Port.String()))
		return err == nil && conn.Close() == nil
	}
	status, _ := get(p.t, p.port(probe.HTTPGet.Port.String()), probe.HTTPGet.Path, "", "")
	return status == http.StatusOK
}

// startProgram runs a container's command line. Servers that would listen on
// their default port are given its address in ports.
func startProgram(t *testing.T, args, env []string, ports map[string]string) *testbed.Process {
	t.Helper()
	program, args := args[0], args[1:]
	cmd := exec.Command(program, args...)
	switch program {
	case "taskweir":
		cmd = testbed.Command(t, testbed.Taskweir, args...)
	case "nats-server":
		cmd = testbed.Command(t, natsServer, args...)
		if slices.Contains(args, "--jetstream") { // set up by flags, so no file says where to listen
			cmd.Args = append(cmd.Args, "--addr", "127.0.0.1", "--port", portOf(ports["4222"]))
		}
	case "redis-server":
		cmd.Args = append(cmd.Args, "--bind", "127.0.0.1", "--port", portOf(ports["6379"]))
	}
	cmd.Dir, cmd.Env = t.TempDir(), slices.Concat(env, []string{"PATH=" + os.Getenv("PATH")})
	return testbed.Start(t, cmd)
}

func portOf(addr string) string { return strings.TrimPrefix(addr, "127.0.0.1:") }

// get returns the status 0 if nothing answers.
func get(t *testing.T, addr, path, host, token string) (status int, body string) {
	t.Helper()
	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+addr+path, nil))(t)
	request.Host = host
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := (&http.Client{Timeout: testbed.Patience}).Do(request)
	if err != nil {
		return 0, ""
	}
	defer response.Body.Close()
	return response.StatusCode, string(must(io.ReadAll(response.Body))(t))
}
