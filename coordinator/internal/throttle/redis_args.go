package throttle

import (
	"crypto/sha256"
	"maps"
	"slices"

	"github.com/taskweir/taskweir/internal/label"
)

// A request is a step that is being packed.
type request struct {
	packer
	lanes map[demand]string // the ids of those that the step names
}

// packStep writes the request of step.lua.
func packStep(step Step) []byte {
	r := &request{packer{buf: make([]byte, 0, 512+128*(len(step.Offers)+len(step.Releases)))}, map[demand]string{}}
	p := &r.packer
	p.number(float64(step.Epoch))
	p.limits(step.Limits)
	rows(p, step.Receipts, 2, p.batchID)
	rows(p, step.Bounces, 2, p.batchID)
	rows(p, step.Starts, 4, p.start)
	rows(p, step.Releases, 5, p.release)
	rows(p, step.Drops, 2, p.drop)
	rows(p, step.Offers, 9, r.offer)
	p.sweep(step.Sweep)
	p.heartbeat(step.Heartbeat, r.held)
	rows(p, step.Extensions, 2, p.extension)
	rows(p, step.Removals, 1, p.text)
	p.flag(step.Standby)
	demands := p.table()
	for d, id := range r.lanes {
		demands.field(id).packed(func() { p.demand(d) })
	}
	return p.buf
}

// packReset writes the request of reset.lua.
func packReset(reset Reset) []byte {
	p := &packer{}
	p.number(float64(reset.Epoch))
	p.limits(&reset.Limits)
	rows(p, reset.Awaited, 2, p.extension)
	p.flag(reset.StateLost)
	return p.buf
}

func (p *packer) limits(l *Limits) {
	if l == nil {
		p.flag(false)
		return
	}
	p.list(2)
	p.wide(l.Revision)
	p.packed(func() {
		p.optional(l.Running)
		p.optional(l.Batch)
		rules := l.rules()
		p.list(2 * len(rules))
		for id, r := range rules {
			p.text(id)
			p.packed(func() { p.rule(r) })
		}
	})
}

func (p *packer) rule(r *rule) {
	t := p.table()
	t.setLimit("cap", r.cap)
	t.setLimit("rate", r.rate)
	t.setLimit("period", int(r.period))
	t.setLimit("selection", int(r.selection))
	if r.paused {
		t.field("paused").flag(true)
	}
	if r.perKey != nil {
		t.field("perKey").rule(r.perKey)
	}
}

func (p *packer) demand(d demand) {
	t := p.table()
	t.field("type").text(d.typ)
	if d.priority != unknownPriority {
		t.field("priority").number(float64(d.priority))
	}
	t.setText("env", d.env)
	t.setText("step", d.step)
	if d.requires != "" {
		rows(t.field("requires"), d.requires.Conditions(), 3, p.condition)
	}
	if workers := d.avoided(); len(workers) > 0 {
		rows(t.field("avoid"), workers, 1, p.text)
	}
}

func (p *packer) condition(c label.Condition) {
	p.text(c.Name)
	p.text(c.Operator)
	if c.Operator == "=" {
		p.text(c.Text)
	} else {
		p.number(c.Number)
	}
}

// lane writes the id of a lane, which is a digest of its demand.
func (r *request) lane(d demand) {
	id, known := r.lanes[d]
	if !known {
		var p packer
		p.demand(d)
		sum := sha256.Sum256(p.buf)
		id = string(sum[:12])
		r.lanes[d] = id
	}
	r.text(id)
}

func (p *packer) batchID(id BatchID) {
	p.text(id.Session)
	p.number(float64(id.Stamp))
}

func (p *packer) start(s Start) {
	p.text(s.Ticket)
	p.members(s.Members)
	p.batchID(BatchID{s.Session, s.Stamp})
}

func (p *packer) release(r Release) {
	p.text(r.Ticket)
	p.members(r.Members)
	p.batchID(BatchID{r.Session, r.Stamp})
	p.flag(r.Return)
}

func (p *packer) drop(d Drop) {
	p.text(d.Ticket)
	p.members(d.Members)
}

func (r *request) offer(o Offer) {
	r.text(o.Ticket)
	r.members(o.Members)
	r.number(float64(o.Revision))
	r.lane(o.demand())
	r.text(o.Key)
	r.number(float64(o.Order))
	r.number(float64(o.dueStamp()))
	r.flag(o.Recheck)
	r.flag(o.ToTheBack)
}

func (p *packer) sweep(s *Sweep) {
	if s == nil {
		p.flag(false)
		return
	}
	p.list(3)
	p.number(float64(s.Epoch))
	p.number(float64(s.From))
	p.number(float64(s.To))
}

func (p *packer) heartbeat(h *Heartbeat, held func(Held)) {
	if h == nil {
		p.flag(false)
		return
	}
	fleet, types := h.fleet()
	p.list(13)
	p.text(h.Session)
	p.text(h.Worker)
	p.wide(h.Seq)
	p.number(float64(h.Epoch))
	p.text(fleet)
	p.packed(func() {
		rows(p, types, 1, p.text)
		p.text(h.steps())
	})
	p.number(float64(h.Priority))
	p.text(packLabels(h.Labels))
	p.text(h.warmth())
	p.number(float64(h.capacity()))
	p.duration(h.Lease)
	rows(p, h.Holding, 5, held)
	p.number(float64(h.Floor))
}

func (r *request) held(h Held) {
	r.text(h.Ticket)
	r.members(h.Members)
	r.number(float64(h.Stamp))
	r.lane(h.demand())
	r.text(h.Key)
}

// packLabels writes a list with three values for each label: its name, its text,
// and its number or false. Equal labels give equal bytes.
func packLabels(labels map[string]string) string {
	p := &packer{}
	rows(p, slices.Sorted(maps.Keys(labels)), 3, func(name string) {
		p.text(name)
		p.text(labels[name])
		if number, ok := label.Number(labels[name]); ok {
			p.number(number)
		} else {
			p.flag(false)
		}
	})
	return string(p.buf)
}

func (p *packer) extension(e Extension) {
	p.text(e.Session)
	p.duration(e.For)
}
