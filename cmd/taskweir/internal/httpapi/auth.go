package httpapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"strings"

	"github.com/taskweir/taskweir/schema"
)

// authenticate passes on the requests that carry token, or all if it is empty.
func authenticate(token string, next http.Handler) http.Handler {
	if token == "" {
		return next
	}
	// Comparing digests hides the token's length too.
	want := sha256.Sum256([]byte(token))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if got := sha256.Sum256([]byte(tokenOf(r))); subtle.ConstantTimeCompare(got[:], want[:]) == 1 {
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Add("WWW-Authenticate", `Basic realm="Taskweir"`)
		w.Header().Add("WWW-Authenticate", `Bearer realm="Taskweir"`)
		reply(w, http.StatusUnauthorized, schema.ErrorReply{Error: schema.Errorf(schema.CodeUnauthorized,
			"the token is missing or wrong: send it as a Bearer token, or as the password of any user")})
	})
}

// tokenOf also takes the password of Basic, which is all that a browser asks its user for.
func tokenOf(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	_, password, _ := r.BasicAuth()
	return password
}

// checkToken catches a token that no header could carry, such as one with the
// line end of the file that it came from.
func checkToken(token string) error {
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return errors.New("the token must be printable ASCII, without blanks or a line end")
	}
	return nil
}
