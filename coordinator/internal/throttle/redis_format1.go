package throttle

import (
	"slices"
	"strconv"
	"strings"
	"sync"
)

// Format 1 is the state that the first release keeps in Redis. A replica uses it, with the scripts
// in lua/format1, while a coordinator of that release may run beside it. Neither this file nor those
// scripts may change what they store.
var (
	readers1 = []string{"clock", "memory", "store", "head", "members", "rate", "kinds", "keys", "holds", "lanes", "tickets", "leases"}
	writers1 = append(slices.Clip(readers1), "limits", "sessions")

	keyNames1 = []string{"state", "tickets", "index", "queue", "scheduled", "alarms", "types", "keys", "rotas", "open", "refills"}
)

var format1 = sync.OnceValue(func() *layout {
	return &layout{
		keyNames: keyNames1,
		step:     script(1, writers1, "cursor", "select", "dispatch", "step"),
		reset:    script(1, writers1, "reset"),
		inspect:  script(1, readers1, "inspect"),
		explain:  script(1, readers1, "explain"),
		stats:    script(1, readers1, "stats"),
		packStep: packStep1, packReset: packReset1,
	}
})

func packStep1(step Step) []byte {
	p := &packer{}
	p.number(float64(step.Epoch))
	p.limits1(step.Limits)
	rows(p, step.Receipts, 2, p.batchID)
	rows(p, step.Bounces, 2, p.batchID)
	rows(p, step.Releases, 5, p.release)
	rows(p, step.Drops, 2, p.drop)
	rows(p, step.Offers, 10, p.offer1)
	p.sweep(step.Sweep)
	if step.Heartbeat != nil {
		step.Heartbeat = new(*step.Heartbeat)
		step.Heartbeat.Steps = nil // they would change the id of its fleet
	}
	p.heartbeat(step.Heartbeat, p.held1)
	rows(p, step.Extensions, 2, p.extension)
	rows(p, step.Removals, 1, p.text)
	return p.buf
}

func packReset1(reset Reset) []byte {
	p := &packer{}
	p.number(float64(reset.Epoch))
	p.limits1(&reset.Limits)
	rows(p, reset.Awaited, 2, p.extension)
	p.flag(reset.StateLost)
	return p.buf
}

func (p *packer) limits1(l *Limits) {
	if l == nil {
		p.flag(false)
		return
	}
	p.list(4)
	p.wide(l.Revision)
	p.limit(l.Running)
	p.limit(l.Batch)
	p.list(7 * len(l.Types))
	for name, t := range l.Types {
		t = t.normal()
		p.text(name)
		p.limit(t.Running)
		p.limit(t.PerKey)
		p.limit(t.Rate)
		p.duration(t.Per)
		p.flag(t.Paused)
		p.number(float64(t.Selection))
	}
}

func (p *packer) offer1(o Offer) {
	p.text(o.Ticket)
	p.members(o.Members)
	p.number(float64(o.Revision))
	p.text(o.Type)
	p.text(o.Key)
	p.text(class1(o))
	p.number(float64(o.Priority))
	p.number(float64(o.Order))
	p.number(float64(o.dueStamp()))
	p.flag(o.Recheck)
}

// class1 names what the offer asks of a worker, or is "" if that is nothing. It has
// the environment, and then a line for each condition: label, operator and operand.
func class1(o Offer) string {
	lines := []string{o.Env}
	for _, c := range o.Requires.Conditions() {
		operand := c.Text
		if c.Operator != "=" {
			operand = strconv.FormatFloat(c.Number, 'g', -1, 64)
		}
		lines = append(lines, c.Name+"\t"+c.Operator+"\t"+operand)
	}
	return strings.Join(lines, "\n")
}

func (p *packer) held1(h Held) {
	p.text(h.Ticket)
	p.members(h.Members)
	p.number(float64(h.Stamp))
	p.text(h.Type)
	p.text(h.Key)
}
