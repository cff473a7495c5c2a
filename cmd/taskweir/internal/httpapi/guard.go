package httpapi

import (
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/taskweir/taskweir/schema"
)

// publicPaths need no token or known host name. Probes and scrapers use any name for the server, and these
// paths show nothing about a single task.
var publicPaths = []string{"/healthz", "/readyz", "/metrics"}

// protect goes around all routes at once, so that a new one cannot be left out.
func (s *Server) protect(routes http.Handler) http.Handler {
	protected := guard(s.hosts, authenticate(s.token, routes).ServeHTTP)
	return http.MaxBytesHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if isRead(r) && slices.Contains(publicPaths, r.URL.EscapedPath()) {
			routes.ServeHTTP(w, r)
			return
		}
		protected(w, r)
	}), maxBodyBytes)
}

// guard keeps web pages away from the API. Listening on loopback does not: a
// browser on the same machine sends requests for any site that it shows.
func guard(hosts []string, next http.HandlerFunc) http.HandlerFunc {
	origins := http.NewCrossOriginProtection()
	return func(w http.ResponseWriter, r *http.Request) {
		// The check lets every GET pass, but no other site has a reason to read tasks.
		asWrite := *r
		asWrite.Method = http.MethodPost

		switch {
		case !knownHost(hosts, r.Host):
			refuse(w, schema.Errorf(schema.CodeForbidden, "this server is not known as %.200q: see --http-allow-host", r.Host))
		case origins.Check(&asWrite) != nil && !followsLink(r):
			refuse(w, schema.Errorf(schema.CodeForbidden, "requests from other sites are refused"))
		default:
			next(w, r)
		}
	}
}

func isRead(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

// followsLink reports whether a link opens the dashboard in a window, where the
// site that has the link can neither read it nor cover it.
func followsLink(r *http.Request) bool {
	return isRead(r) && r.URL.Path == "/" && r.Header.Get("Sec-Fetch-Dest") == "document"
}

// knownHost stops DNS rebinding, in which a site points its own name at this server to make its requests
// same-origin. The attack needs a name, so every IP address is safe.
func knownHost(hosts []string, hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	return slices.ContainsFunc(hosts, func(known string) bool { return strings.EqualFold(known, host) })
}

func refuse(w http.ResponseWriter, reason *schema.Error) {
	reply(w, http.StatusForbidden, schema.ErrorReply{Error: reason})
}
