package record_test

import (
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/taskweir/taskweir/internal/record"
)

func TestAnyIDMakesASafeNameAndTicket(t *testing.T) {
	t.Parallel()
	subjectTokens := regexp.MustCompile(`^[\w-]+(\.\d+)?$`)
	anyID := rapid.OneOf(rapid.StringN(1, -1, 200), rapid.SampledFrom([]string{">", "*", "a.b", "a b", `"\`, "a/1/1", "~fence"}))
	rapid.Check(t, func(t *rapid.T) {
		id := anyID.Draw(t, "id")
		for _, name := range []record.Name{record.NameOf(id), record.PageName(id, rapid.IntMin(0).Draw(t, "page"))} {
			equal(t, string(name)+" is safe", subjectTokens.MatchString(string(name)), true)
			ticket := record.Ticket{Name: name, Message: rapid.Uint64().Draw(t, "message"), Generation: rapid.Uint32().Draw(t, "generation")}
			parsed, ok := record.ParseTicket(ticket.String())
			equal(t, "parsed", ok, true)
			equal(t, "ticket", parsed, ticket)
		}
	})
}

func TestIDsThatLookAlikeAreApart(t *testing.T) {
	t.Parallel()
	type place struct {
		name  record.Name
		index int
	}
	seen := map[place]string{}
	for _, id := range []string{"g", "G", "g.0", "g#0", "g#00", "g#+0", "g#-0", "g#1", "g#-1", "g#64", "g#", "g#0#0", "g#99999999999999999999"} {
		name, index := record.Locate(id)
		if other, taken := seen[place{name, index}]; taken {
			t.Errorf("%q is in the place of %q", id, other)
		}
		seen[place{name, index}] = id
	}
}

func TestIllFormedTicketsAreRefused(t *testing.T) {
	t.Parallel()
	for _, text := range []string{
		"", "YQ", "YQ/1", "/1/1", "YQ/1/1/1", "YQ/-1/1", "YQ/1/zzzzzzz", ">/1/1", "YQ.*/1/1", "YQ..0/1/1", `Y"Q/1/1`, "~fence/1/1",
		strings.Repeat("Y", 5000) + "/1/1",
	} {
		if ticket, ok := record.ParseTicket(text); ok {
			t.Errorf("%q was read as %+v", text, ticket)
		}
	}
}

func TestATicketFitsNoLaterSubmissionOfItsID(t *testing.T) {
	t.Parallel()
	ticket, later := ticketOf(single(1), 0), single(1)
	later.Origin.Message++
	equal(t, "pending in the later record", later.Pending(ticket), 0)
	equal(t, "pending in no record", (*record.Record)(nil).Pending(ticket), 0)
}
