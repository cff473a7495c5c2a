package security

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/internal/testbed"
)

func TestServeAsksForItsCredentials(t *testing.T) {
	t.Parallel()
	for _, login := range []string{" --nats-token " + secret, " --nats-user ann --nats-password " + secret} {
		listen, web := testbed.FreeAddr(t), testbed.FreeAddr(t)
		user{t: t}.with("--listen", listen, "--http", web).withEnv("TASKWEIR_HTTP_TOKEN=" + secret).start("serve --demo-worker" + login)
		u := user{t: t}.with("--nats", listen)
		u.can("submit demo.echo 417 --id one --wait"+login, "417")
		u.cannot("stats", denied)
		u.cannot("stats"+login+"wrong", denied)

		for _, path := range []string{"/", "/v1/tasks/one", "/v1/stats", "/v1/workers", "/openapi.json", "/healthz", "/readyz", "/metrics"} {
			public := strings.HasSuffix(path, "z") || path == "/metrics"
			for _, token := range []string{secret, secret + "wrong"} {
				if status := fetch(t, "http://"+web+path, token); (status != http.StatusUnauthorized) != (public || token == secret) {
					t.Errorf("GET %s with the token %s gave %d", path, token, status)
				}
			}
		}
	}
}

func fetch(t *testing.T, url, token string) (status int) {
	t.Helper()
	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil))
	request.SetBasicAuth("anyone", token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	keepsSecrets(t, url, string(must(io.ReadAll(response.Body))))
	return response.StatusCode
}

func TestAddressesBeyondLoopbackAreRefused(t *testing.T) {
	t.Parallel()
	// The port is taken, so that even a broken rule opens nothing.
	taken := must(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	everywhere, nowhere := strings.Replace(taken.Addr().String(), "127.0.0.1", "0.0.0.0", 1), testbed.FreeAddr(t)
	u := user{t: t}.withEnv("TASKWEIR_LISTEN=127.0.0.1:0", "TASKWEIR_HTTP=", "TASKWEIR_NATS="+nowhere, "TASKWEIR_REDIS=redis://"+nowhere)
	u.cannot("serve --http-open --listen "+everywhere, "or --listen-open")
	u.cannot("serve --listen-open --http "+everywhere, "or --http-open")
	u.cannot("coordinator --http "+everywhere, "or --http-open")
}

func TestMistakesShowNoSecret(t *testing.T) {
	t.Parallel()
	nowhere := testbed.FreeAddr(t)
	u := user{t: t}.withEnv("TASKWEIR_NATS="+nowhere, "TASKWEIR_REDIS=redis://"+nowhere)
	for line, want := range map[string]string{
		"stats --nats nats://SECRET/x@HOST":               "percent-encoding",
		"stats --nats nats://SECRET,x@HOST":               "percent-encoding",
		"stats --nats nats://ann:SECRET%@HOST":            "percent-encoding",
		"stats --nats nats://SECRET@HOST --nats-token x":  "one way",
		"stats --nats-password SECRET":                    "go together",
		"stats --nats-creds SECRET":                       "--nats-creds must name a file",
		"stats --nats-nkey SECRET":                        "--nats-nkey must name a file",
		"stats --nats-pasword=SECRET":                     "unknown flag",
		"stats -nats-password=SECRET":                     "unknown shorthand flag",
		"coordinator --redis-cert x --redis-key SECRET":   "must name a file",
		"coordinator --http :0 --http-token SECRET\u00e9": "printable ASCII",
	} {
		u.cannot(strings.NewReplacer("SECRET", secret, "HOST", nowhere).Replace(line), want)
	}
	for _, file := range [][2]string{
		{"c.yaml", "nats-token: *SECRET"},
		{"c.yaml", "nats-token: [SECRET]"},
		{"c.yaml", "{nats-token:SECRET}"},
		{"c.yaml", "SECRET"},
		{"c.json", `{"nats-token": SECRET}`},
		{"c.toml", "nats-token = SECRET"},
	} {
		u.with("--config", writeFile(t, file[0], strings.ReplaceAll(file[1], "SECRET", secret))).cannot("stats", "config file")
	}
	for _, name := range []string{"NATS", "NATS_TOKEN", "NATS_PASSWORD", "REDIS", "REDIS_PASSWORD", "HTTP_TOKEN"} {
		u = u.withEnv("TASKWEIR_" + name + "=" + secret)
	}
	u.can("coordinator --help", "--redis-password")
	u.can("help serve", "--http-token")
}
