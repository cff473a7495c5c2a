package lease

import (
	"strings"
	"testing"
)

// FuzzToken checks that an accepted lease survives its token, and names a record
// and a task that are safe to look up.
func FuzzToken(f *testing.F) {
	for _, token := range []string{"Zw.1/7/1 63 hb0000000 image.resize", "YQ/0/0 0 0 t", "YQ/1/1 64 1 t", "a.>/1/1 0 1 t", "YQ/1/1 0 -1 t", "YQ/1/1 0 1 t u", ""} {
		f.Add(token)
	}
	f.Fuzz(func(t *testing.T, token string) {
		l, err := Parse(token)
		if err != nil {
			return
		}
		if l.Member() == 0 || l.Stamp < 0 || l.Stamp >= 1<<53 || strings.ContainsAny(string(l.Ticket.Name)+l.Type, "*> \t\r\n") {
			t.Fatalf("%q was accepted as %+v", token, l)
		}
		l.TicketText = l.Ticket.String()
		if again, err := Parse(l.String()); err != nil || again != l {
			t.Fatalf("%+v came back from %q as %+v, %v", l, l.String(), again, err)
		}
	})
}
