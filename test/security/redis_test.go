package security

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/taskweir/taskweir/internal/testbed"
)

// documentedACL returns the line of docs/security.md that follows a comment.
func documentedACL(t *testing.T, comment string) string {
	t.Helper()
	_, rest, found := strings.Cut(readFile("../../docs/security.md"), "# "+comment+"\nACL SETUSER ")
	if !found {
		t.Fatalf("docs/security.md has no ACL for %q", comment)
	}
	line, _, _ := strings.Cut(rest, "\n")
	return strings.Replace(line, "PASSWORD", secret, 1)
}

func setUser(server *testbed.RedisServer, rules string) {
	command := []any{"ACL", "SETUSER"}
	for rule := range strings.FieldsSeq(rules) {
		command = append(command, rule)
	}
	server.Do(command...)
}

func TestRedisByACLAndTLS(t *testing.T) {
	t.Parallel()
	acl := documentedACL(t, "on every server")
	for name, start := range map[string]func(*testing.T, *testbed.Certificates) (url string, master *testbed.RedisServer){
		"alone": func(t *testing.T, certs *testbed.Certificates) (string, *testbed.RedisServer) {
			server := certs.Redis(t)
			setUser(server, acl)
			return server.URL(), server
		},
		"Sentinel": func(t *testing.T, certs *testbed.Certificates) (string, *testbed.RedisServer) {
			set := certs.RedisSentinel(t)
			setUser(set.Master(), acl)
			setUser(set.Sentinel(), documentedACL(t, "on sentinels that ask for a login"))
			return set.URL() + "?sentinel_username=taskweir&sentinel_password=" + secret, set.Master()
		},
		"Cluster": func(t *testing.T, certs *testbed.Certificates) (string, *testbed.RedisServer) {
			set := certs.RedisCluster(t)
			for _, node := range set.Nodes() {
				setUser(node, acl)
				setUser(node, documentedACL(t, "in a Cluster, also"))
			}
			return set.URL(), set.Master("{taskweir}")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ours, theirs := testbed.NewCertificates(t), testbed.NewCertificates(t)
			url, master := start(t, ours)
			u := user{t: t}.with("--nats", testbed.NATS(t).URL())
			coordinator := u.withEnv("TASKWEIR_REDIS="+url, "TASKWEIR_REDIS_PASSWORD="+secret).
				with("--redis-user", "taskweir", "--redis-ca", ours.CA, "--redis-cert", ours.Cert, "--redis-key", ours.Key)

			coordinator.start("coordinator --max-running-per-key demo.echo=1 --max-rate demo.echo=100/s")
			u.start("worker --demo")
			u.can("submit demo.echo 417 --key k --delay 1ms --wait", "417")
			u.can("stats", "demo.echo")
			master.Await("user=taskweir", "CLIENT", "LIST")

			coordinator.cannot("coordinator --redis-password wrong"+secret, "WRONGPASS")
			coordinator.cannot("coordinator --namespace shop", "NOPERM")
			coordinator.with("--redis-ca", theirs.CA).cannot("coordinator", "unknown authority")
			coordinator.with("--redis-cert=", "--redis-key=").cannot("coordinator", "cannot use Redis")
		})
	}
}

func TestRedisThatAnnouncesAddressesIsVerifiedByName(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, *testbed.Certificates) (url string){
		"Sentinel": func(t *testing.T, certs *testbed.Certificates) string { return certs.RedisSentinel(t).URL() },
		"Cluster":  func(t *testing.T, certs *testbed.Certificates) string { return certs.RedisCluster(t).URL() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			certs := testbed.NewCertificatesFor(t, "redis.test")
			coordinator := user{t: t}.with("--nats", testbed.NATS(t).URL(), "--redis", start(t, certs),
				"--redis-ca", certs.CA, "--redis-cert", certs.Cert, "--redis-key", certs.Key)
			coordinator.cannot("coordinator", "--redis-server-name")
			coordinator.cannot("coordinator --redis-server-name other.test", "not other.test")
			coordinator.start("coordinator --redis-server-name redis.test")
		})
	}
}

// No one run reaches every line of the scripts.
func TestTheACLHasEveryCommandOfTheScripts(t *testing.T) {
	t.Parallel()
	acl, calls := documentedACL(t, "on every server")+" ", regexp.MustCompile(`call\w*\('(\w+)'`)
	for _, path := range must(filepath.Glob("../../coordinator/internal/throttle/lua/*.lua")) {
		for _, call := range calls.FindAllStringSubmatch(readFile(path), -1) {
			if !strings.Contains(acl, " +"+strings.ToLower(call[1])+" ") {
				t.Errorf("%s calls %s, which the documented ACL lacks", path, call[1])
			}
		}
	}
	if !calls.MatchString(readFile("../../coordinator/internal/throttle/lua/store.lua")) {
		t.Error("the scripts have moved, or call Redis in another way")
	}
}
