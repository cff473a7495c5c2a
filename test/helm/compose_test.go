package helm

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/taskweir/taskweir/internal/testbed"
)

const composeFile = "deployments/compose.yaml"

type composeService struct {
	Build                   *struct{ Context string }
	Command, Ports, Volumes []string
	Environment             map[string]string
	Healthcheck             *struct{ Test []string }
}

func TestComposeCommandsCompleteATask(t *testing.T) {
	t.Parallel()
	secret := func(variable string) string { return "value-of-" + strings.TrimSuffix(variable, ":?") }
	text := os.Expand(string(must(os.ReadFile(composeFile))(t)), secret)
	var compose struct{ Services map[string]composeService }
	if err := yaml.Unmarshal([]byte(text), &compose); err != nil {
		t.Fatal(err)
	}
	ports := map[string]string{"4222": testbed.FreeAddr(t), "6379": testbed.FreeAddr(t), "8080": testbed.FreeAddr(t)}
	addrs := map[string]string{"nats:4222": ports["4222"], "redis:6379": ports["6379"]}
	rewrite := func(args []string) []string {
		return strings.Split(localize(t, strings.Join(args, " "), addrs, ports), " ")
	}

	for _, name := range []string{"nats", "redis", "coordinator", "worker"} {
		service := compose.Services[name]
		args := rewrite(service.Command)
		if service.Build != nil {
			must(os.Stat(filepath.Join(filepath.Dir(composeFile), service.Build.Context, "Dockerfile")))(t)
			args = append(entrypoint(t), args...)
		}
		for _, volume := range service.Volumes {
			source, path, _ := strings.Cut(strings.TrimSuffix(volume, ":ro"), ":")
			local := t.TempDir()
			if strings.HasPrefix(source, "./") {
				local = must(filepath.Abs(filepath.Join(filepath.Dir(composeFile), source)))(t)
			}
			args[slices.Index(args, path)] = local
		}
		for _, published := range service.Ports {
			if !strings.HasPrefix(published, "127.0.0.1:") {
				t.Errorf("%s publishes %s beyond loopback", name, published)
			}
		}
		var env []string
		for variable, value := range service.Environment {
			env = append(env, variable+"="+value)
		}
		process := startProgram(t, args, env, ports)
		if service.Healthcheck == nil {
			process.WaitFor("msg=ready")
			continue
		}
		testbed.Eventually(t, name+" to be healthy", func() bool {
			return startProgram(t, rewrite(service.Healthcheck.Test[1:]), nil, nil).Wait() == nil
		})
	}

	complete(t, []string{"TASKWEIR_NATS=" + ports["4222"], "TASKWEIR_NATS_TOKEN=" + secret("TASKWEIR_NATS_TOKEN")}, "demo.echo", "over the weir")
	if status, body := get(t, ports["8080"], "/v1/tasks/first", "", secret("TASKWEIR_HTTP_TOKEN")); status != http.StatusOK {
		t.Errorf("got %d, %s", status, body)
	}
}
