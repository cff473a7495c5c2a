package record

import (
	"cmp"
	"encoding/base64"
	"strconv"
	"strings"

	"github.com/taskweir/taskweir/schema"
)

// A Name is the key of a record. It is safe in a NATS subject whatever the id.
type Name string

// NameOf returns the name of the record of a single task, or of a group's head.
func NameOf(id string) Name {
	return Name(base64.RawURLEncoding.EncodeToString([]byte(id)))
}

// id is the inverse of [NameOf].
func (n Name) id() string {
	id, _ := base64.RawURLEncoding.DecodeString(string(n)) // any other name gives an id that nothing has
	return string(id)
}

// NodeName returns the name of the node with that path in a graph.
func NodeName(graph, path string) Name { return NameOf(schema.NodeID(graph, path)) }

// PageName returns the name of one page of a group.
func PageName(group string, number int) Name {
	return NameOf(group) + "." + Name(strconv.Itoa(number))
}

// Name returns the record's name.
func (r *Record) Name() Name {
	switch r.Kind {
	case Page:
		return PageName(r.ID, r.Number)
	case Pack:
		return r.packName(r.Origin)
	default:
		return NameOf(r.ID)
	}
}

// TaskID returns the id of the task at index.
func (r *Record) TaskID(index int) string {
	if r.Kind == Page {
		return schema.MemberID(r.ID, r.Number*PageSize+index)
	}
	return cmp.Or(r.Tasks[index].ID, r.ID)
}

// Locate returns where the task or group with the given id is, if it exists, or
// else its alias. An id that looks like a member's may also be a node's, under [NameOf].
func Locate(id string) (name Name, index int) {
	if hash := strings.LastIndexByte(id, '#'); hash >= 0 {
		suffix := id[hash+1:]
		if n, err := strconv.Atoi(suffix); err == nil && n >= 0 && strconv.Itoa(n) == suffix {
			return PageName(id[:hash], n/PageSize), n % PageSize
		}
	}
	return NameOf(id), 0
}

// A Ticket stands for the tasks of one record that were queued together.
type Ticket struct {
	Name Name
	// Message is that of the record's origin, so that a ticket never fits a later
	// submission of the same id.
	Message    uint64
	Generation uint32
}

// String returns the ticket as the throttle knows it.
func (t Ticket) String() string {
	return string(t.Name) + "/" + strconv.FormatUint(t.Message, 36) + "/" + strconv.FormatUint(uint64(t.Generation), 36)
}

// ParseTicket is the inverse of [Ticket.String].
func ParseTicket(text string) (Ticket, bool) {
	name, rest, _ := strings.Cut(text, "/")
	message, generation, _ := strings.Cut(rest, "/")
	m, messageErr := strconv.ParseUint(message, 36, 64)
	t, generationErr := strconv.ParseUint(generation, 36, 32)
	ticket := Ticket{Name: Name(name), Message: m, Generation: uint32(t)}
	return ticket, messageErr == nil && generationErr == nil && ticket.Name.Valid()
}

// maxNameBytes is far above what an id can make, and far below what NATS allows.
const maxNameBytes = 2048

// Valid reports whether a record can have the name.
func (n Name) Valid() bool {
	for token := range strings.SplitSeq(string(n), ".") {
		if token == "" || strings.ContainsFunc(token, outsideBase64) {
			return false
		}
	}
	return len(n) <= maxNameBytes
}

func outsideBase64(c rune) bool {
	return (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && (c < '0' || c > '9') && c != '-' && c != '_'
}

// A Generation is the tasks of a record that share a ticket.
type Generation struct {
	Ticket  Ticket
	Members Members
	Due     Time
}

// GenerationsOf groups the given tasks by their current ticket. Tasks that have never
// been queued have none.
func (r *Record) GenerationsOf(members Members) []Generation {
	var generations []Generation
	var name Name
next:
	for i := range members.Indexes() {
		task := &r.Tasks[i]
		if task.Generation == 0 {
			continue
		}
		for j := range generations {
			if generations[j].Ticket.Generation == task.Generation {
				generations[j].Members |= Member(i)
				continue next
			}
		}
		if name == "" {
			name = r.Name()
		}
		generations = append(generations, Generation{Ticket{name, r.Origin.Message, task.Generation}, Member(i), task.Due})
	}
	return generations
}

// ObsoleteTickets returns tickets with the tasks that no longer wait under them: their first
// tickets, the last few, and those of canceled tasks.
func (r *Record) ObsoleteTickets() []Generation {
	const last = 4
	obsolete := r.GenerationsOf(r.In(Canceled))
	add := func(generation uint32, members Members) {
		ticket := Ticket{Message: r.Origin.Message, Generation: generation}
		if members &^= r.Pending(ticket); members != 0 && generation <= r.LastGeneration {
			ticket.Name = r.Name()
			obsolete = append(obsolete, Generation{Ticket: ticket, Members: members})
		}
	}
	all, admitted := r.All(), uint32(1)
	for rest := all; rest != 0; rest &^= r.admittedWith(rest.First()) {
		add(r.particularsOf(rest.First()).FirstGeneration, rest&r.admittedWith(rest.First()))
	}
	for i := range r.Particulars {
		admitted = max(admitted, r.Particulars[i].FirstGeneration)
	}
	for generation := r.LastGeneration; generation > admitted && r.LastGeneration-generation < last; generation-- {
		add(generation, all)
	}
	return obsolete
}

// Awaits reports whether a task waits to run, or is running, under ticket. The
// record may be nil.
func (r *Record) Awaits(ticket Ticket, index int) bool {
	return r != nil && r.Origin.Message == ticket.Message && ticket.Generation != 0 && index < len(r.Tasks) &&
		r.Tasks[index].State == Pending && r.Tasks[index].Generation == ticket.Generation
}

// OlderThan reports whether r, which may be nil, is older than a ticket made for it.
func (r *Record) OlderThan(ticket Ticket) bool {
	return r == nil || r.Origin.Message < ticket.Message || r.Origin.Message == ticket.Message && r.LastGeneration < ticket.Generation
}

// Pending returns the tasks for which [Record.Awaits] is true.
func (r *Record) Pending(ticket Ticket) (members Members) {
	for i := 0; r != nil && i < len(r.Tasks); i++ {
		if r.Awaits(ticket, i) {
			members |= Member(i)
		}
	}
	return members
}
