package throttle

import (
	"crypto/x509"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/taskweir/taskweir/internal/loop"
)

// The codes of the causes that are told apart in the code.
const (
	codeFull        = "redis_full"
	codeMaxClients  = "redis_max_clients"
	codeDenied      = "redis_denied"
	codeEvicts      = "redis_evicts"
	codeDamaged     = "redis_damaged"
	codeUnreachable = "redis_unreachable"
)

// refusals names the errors with which Redis turns a call down. They are found by their
// text, as each release wraps an error from within a script in its own way.
var refusals = []struct {
	pattern       *regexp.Regexp
	code, message string
}{
	{regexp.MustCompile(`\bOOM `), codeFull, "Redis is full: it has reached its maxmemory; raise that, or cancel waiting tasks"},
	{regexp.MustCompile(`\bREADONLY `), "redis_read_only", "Redis is a read-only replica (READONLY); give the address of the master"},
	{regexp.MustCompile(`\bMISCONF `), "redis_cannot_save", "Redis takes no writes, as it cannot save to its disk (MISCONF); mend the disk, or turn persistence off"},
	{regexp.MustCompile(`\bNOREPLICAS `), "redis_no_replicas", "Redis takes no writes, as it has fewer replicas than min-replicas-to-write (NOREPLICAS)"},
	{regexp.MustCompile(`\bLOADING `), "redis_loading", "Redis is loading its data (LOADING)"},
	{regexp.MustCompile(`\bBUSY `), "redis_busy", "Redis is busy with a script that does not end (BUSY); SCRIPT KILL stops it"},
	{regexp.MustCompile(`\b(CLUSTERDOWN|MASTERDOWN) `), "redis_no_master", "Redis has no working master (CLUSTERDOWN or MASTERDOWN)"},
	{regexp.MustCompile(`\b(WRONGPASS|NOAUTH) `), "redis_login", "Redis refuses the login (WRONGPASS or NOAUTH); check the user and the password"},
	{regexp.MustCompile(`max number of clients`), codeMaxClients, "Redis takes no more connections, as it has reached its maxclients"},
	{
		regexp.MustCompile(`\bNOPERM |ACL failure|executing the script can't|[Uu]nknown (\w+ )?command|not allowed from script`),
		codeDenied, "Redis forbids a command or a key that is needed (NOPERM); check the user's ACL",
	},
}

// nameCause turns an error of the Redis client into one that says what is wrong.
func nameCause(err error) *loop.Cause {
	for _, refusal := range refusals {
		if refusal.pattern.MatchString(err.Error()) {
			return &loop.Cause{Code: refusal.code, Message: refusal.message, Err: err}
		}
	}
	if _, mismatch := errors.AsType[x509.HostnameError](err); mismatch {
		return &loop.Cause{Code: "redis_certificate", Message: "the certificate of Redis is for another name; give that name with --redis-server-name", Err: err}
	}
	if fromScript(err) {
		return &loop.Cause{Code: codeDamaged, Message: "the state in Redis is damaged, and is being rebuilt", Err: err}
	}
	if _, answered := errors.AsType[redis.Error](err); answered {
		return &loop.Cause{Code: "redis_error", Message: "Redis answers with an error", Err: err}
	}
	return &loop.Cause{Code: codeUnreachable, Message: "Redis cannot be reached", Err: err}
}

// commandRefused is the error for a command that failed in check.lua.
func commandRefused(command, reason string) *loop.Cause {
	cause := nameCause(errors.New(reason))
	if cause.Code == codeDenied || cause.Code == codeUnreachable {
		cause.Code = codeDenied
		cause.Message = fmt.Sprintf("Redis forbids %s in scripts (NOPERM); allow it in the user's ACL, or use a Redis that has it", command)
	}
	return cause
}

func fromScript(err error) bool { return strings.Contains(err.Error(), "user_script") }

// spoilsState reports whether a script found the state damaged, or may have stopped between
// two writes. Redis makes its other refusals before the first write.
func spoilsState(cause *loop.Cause) bool {
	return cause.Code == codeDamaged || cause.Code == codeDenied && fromScript(cause.Err)
}

func codeOf(err error) string {
	if cause, ok := errors.AsType[*loop.Cause](err); ok {
		return cause.Code
	}
	return ""
}

// IsFull reports whether a step was refused for lack of memory. Nothing of it was applied,
// and it can be made without its offers.
func IsFull(err error) bool { return codeOf(err) == codeFull }

// IsRefusal reports whether Redis answered and turned the call down. That tends to last
// until an operator acts.
func IsRefusal(err error) bool {
	code := codeOf(err)
	return code != "" && code != codeUnreachable && code != codeDamaged
}
