package throttle

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/taskweir/taskweir/internal/testbed"
)

// awaitCause makes steps until one fails for that cause.
func awaitCause(t *testing.T, r *Redis, code string) {
	t.Helper()
	testbed.Eventually(t, "the cause "+code, func() bool {
		_, err := r.Step(t.Context(), Step{})
		return codeOf(err) == code
	})
}

func TestEachRefusalIsNamedAndKeepsTheEpoch(t *testing.T) {
	t.Parallel()
	for code, c := range map[string]struct{ fault, repair string }{
		"redis_no_replicas": {"CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0"},
		"redis_login":       {"ACL SETUSER app resetpass >other; CLIENT KILL USER app", "ACL SETUSER app >secret"},
		"redis_denied":      {"ACL SETUSER app -evalsha", "ACL SETUSER app +evalsha"},
		"redis_max_clients": {"CONFIG SET maxclients 1; CLIENT KILL USER app", "CONFIG SET maxclients 100"},
	} {
		t.Run(code, func(t *testing.T) {
			t.Parallel()
			server := testbed.Redis(t)
			admin := redis.NewClient(&redis.Options{Addr: server.Addr(), PoolSize: 1})
			defer admin.Close()
			run := func(commands string) {
				for command := range strings.SplitSeq(commands, ";") {
					var args []any
					for arg := range strings.FieldsSeq(command) {
						args = append(args, arg)
					}
					equal(t, command, admin.Do(t.Context(), args...).Err(), nil)
				}
			}
			run("ACL SETUSER app on >secret ~* +@all")
			g, _, r := replicas(t, "redis://app:secret@"+server.Addr())
			run(c.fault)
			awaitCause(t, r, code)
			run(c.repair)
			awaitCause(t, r, "")
			g.step(Step{})
		})
	}
}

func TestAServerThatCannotWorkIsNamed(t *testing.T) {
	t.Parallel()
	for code, fault := range map[string]func(*testing.T, *testbed.RedisServer, *Redis){
		"redis_unreachable": func(_ *testing.T, server *testbed.RedisServer, _ *Redis) { server.Stop() },
		"redis_read_only": func(t *testing.T, server *testbed.RedisServer, _ *Redis) {
			master := testbed.Redis(t)
			master.Freeze()
			host, port, _ := strings.Cut(master.Addr(), ":")
			server.Do("REPLICAOF", host, port)
		},
		"redis_cannot_save": func(t *testing.T, server *testbed.RedisServer, r *Redis) {
			dir := r.client.ConfigGet(t.Context(), "dir").Val()["dir"]
			equal(t, "the error", os.Mkdir(filepath.Join(dir, "dump.rdb"), 0o700), nil)
			server.Do("CONFIG", "SET", "save", "3600 1")
			server.Do("BGSAVE")
		},
		"redis_busy": func(t *testing.T, server *testbed.RedisServer, r *Redis) {
			server.Do("CONFIG", "SET", "lua-time-limit", "1")
			go r.client.Eval(t.Context(), "while true do end", nil) // ends with the server
		},
		"redis_loading": func(t *testing.T, server *testbed.RedisServer, _ *Redis) {
			master := testbed.Redis(t)
			master.Do("CONFIG", "SET", "rdbcompression", "no")
			master.Do("EVAL", "for i = 1, 2000 do redis.call('SET', i, string.rep('x', 1024)) end return 1", 0)
			server.Do("CONFIG", "SET", "key-load-delay", "50000")
			server.Do("CONFIG", "SET", "loading-process-events-interval-bytes", "1024")
			host, port, _ := strings.Cut(master.Addr(), ":")
			server.Do("REPLICAOF", host, port)
		},
	} {
		t.Run(code, func(t *testing.T) {
			t.Parallel()
			server := testbed.Redis(t)
			_, _, r := replicas(t, server.URL())
			fault(t, server, r)
			awaitCause(t, r, code)
		})
	}
}

func TestAFullRedisCanStartAnEpoch(t *testing.T) {
	t.Parallel()
	server := testbed.Redis(t)
	first, _, r := replicas(t, server.URL())
	server.Do("CONFIG", "SET", "maxmemory", "1")
	taken, err := r.TryLock(t.Context(), "rebuild", "me", time.Second)
	first.must(err)
	equal(t, "the lock is taken", taken, true)
	server.Do("FLUSHALL")
	_, err = r.Stats(t.Context())
	equal(t, "the error", err, ErrStale)
	wantRecovery(first, &rig{TB: t, throttle: openRedis(t, server.URL(), "test")})
}

func TestNoEpochStartsWhileRedisEvicts(t *testing.T) {
	t.Parallel()
	server := testbed.Redis(t)
	g, _, r := replicas(t, server.URL())
	server.Do("CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
	server.Do("CONFIG", "SET", "maxmemory", "1")
	server.Await("evicted_keys:1", "INFO", "stats")
	server.Do("CONFIG", "SET", "maxmemory", "1gb")
	equal(t, "the cause", codeOf(r.Reset(t.Context(), Reset{Epoch: 2})), codeEvicts)
	g.start(Limits{}) // nothing was evicted since
	g.step(Step{})
}

func TestACommandThatIsTakenAwayIsNamed(t *testing.T) {
	t.Parallel()
	server := testbed.Redis(t)
	g, _, r := replicas(t, server.URL())
	server.Do("ACL", "SETUSER", "default", "-hset")
	_, err := r.Step(t.Context(), Step{Offers: []Offer{g.ticket("half-written", "x", 1)}})
	equal(t, "the cause", codeOf(err), codeDenied)
	wantError(t, r.Reset(t.Context(), Reset{Epoch: 2}), "forbids HSET in scripts")
	wantRefusal(t, server.URL(), "forbids HSET in scripts")
	server.Do("ACL", "SETUSER", "default", "+hset")
	g.wantStale()
}

func TestARedisWithoutINFOIsRefusedByName(t *testing.T) {
	t.Parallel()
	server := testbed.Redis(t)
	r := openRedis(t, server.URL(), "test")
	server.Do("ACL", "SETUSER", "default", "-info")
	wantRefusal(t, server.URL(), "forbids INFO")
	_, err := r.checkCommands(t.Context())
	wantError(t, err, "forbids INFO in scripts")
	for _, reason := range []string{"ERR Unknown Redis command called from script", "This Redis command is not allowed from scripts"} {
		wantError(t, commandRefused("INFO", reason), "forbids INFO in scripts")
	}
}

func TestAnACLWithoutEXISTSOnlyDrawsAWarning(t *testing.T) {
	t.Parallel()
	server := testbed.Redis(t)
	equal(t, "the warning", openRedis(t, server.URL(), "test").Warning(), nil)
	server.Do("ACL", "SETUSER", "default", "-exists")
	g, _, r := replicas(t, server.URL())
	equal(t, "the warning", errors.Is(r.Warning(), errNoExists), true)
	g.offer(g.ticket("a", "x", 1))
	g.wantGrants(g.join("s", 1, "x"), "s a 1")
}

func TestTheCheckTriesEveryCommandOfTheScripts(t *testing.T) {
	t.Parallel()
	check, err := luaFiles.ReadFile("lua/check.lua")
	equal(t, "the error", err, nil)
	files, err := fs.Glob(luaFiles, "lua/*.lua")
	equal(t, "the error", err, nil)
	calls := regexp.MustCompile(`call\w*(\('\w+')`)
	for _, file := range files {
		text, err := luaFiles.ReadFile(file)
		equal(t, "the error", err, nil)
		for _, call := range calls.FindAllStringSubmatch(string(text), -1) {
			if !strings.Contains(string(check), "call"+call[1]) {
				t.Errorf("check.lua lacks %s of %s", call[0], file)
			}
		}
	}
}

// The answers are those of Valkey 9 and Redis 6.2.
func TestOtherSentinelsAreKnownToo(t *testing.T) {
	t.Parallel()
	equal(t, "Valkey's", parseInfo("redis_version:7.2.4\r\nserver_mode:sentinel\r\n").isSentinel(), true)
	equal(t, "an old one", explainInfoError(errors.New("ERR unknown command `select`, with args beginning with: `1`"), standalone), errSentinel)
}
