package throttle

import (
	"encoding/binary"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/taskweir/taskweir/internal/label"
)

// A packer writes the few MessagePack forms that the scripts take. One packed
// argument costs Redis far less than thousands of plain ones.
type packer struct{ buf []byte }

func (p *packer) list(length int) {
	p.buf = binary.BigEndian.AppendUint32(append(p.buf, 0xdd), uint32(length))
}

func (p *packer) text(s string) {
	p.buf = append(binary.BigEndian.AppendUint32(append(p.buf, 0xdb), uint32(len(s))), s...)
}

func (p *packer) flag(b bool) {
	if b {
		p.buf = append(p.buf, 0xc3)
	} else {
		p.buf = append(p.buf, 0xc2)
	}
}

// number writes the only kind of number that Lua has. One beyond 2^53 is
// rounded, and still compares as above all that a throttle stores.
func (p *packer) number(f float64) {
	p.buf = binary.BigEndian.AppendUint64(append(p.buf, 0xcb), math.Float64bits(f))
}

// wide writes a number of which all 64 bits count, as a list of two halves.
func (p *packer) wide(n uint64) {
	p.list(2)
	p.number(float64(n >> 32))
	p.number(float64(n & math.MaxUint32))
}

func (p *packer) duration(d time.Duration) { p.number(float64(d.Microseconds())) }

func (p *packer) members(m Members) {
	p.buf = binary.BigEndian.AppendUint64(append(p.buf, 0xa8), uint64(m))
}

// rows writes items as one flat list, with width values for each.
func rows[T any](p *packer, items []T, width int, write func(T)) {
	p.list(len(items) * width)
	for _, item := range items {
		write(item)
	}
}

func packStrings(texts []string) []byte {
	var p packer
	rows(&p, texts, 1, p.text)
	return p.buf
}

// packStep writes the request of step.lua.
func packStep(step Step) []byte {
	p := &packer{buf: make([]byte, 0, 256+128*(len(step.Offers)+len(step.Releases)))}
	p.number(float64(step.Epoch))
	p.limits(step.Limits)
	rows(p, step.Receipts, 2, p.batchID)
	rows(p, step.Bounces, 2, p.batchID)
	rows(p, step.Releases, 5, p.release)
	rows(p, step.Drops, 2, p.drop)
	rows(p, step.Offers, 10, p.offer)
	p.sweep(step.Sweep)
	p.heartbeat(step.Heartbeat)
	rows(p, step.Extensions, 2, p.extension)
	rows(p, step.Removals, 1, p.text)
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

func (p *packer) limit(n int) { p.number(min(max(float64(n), 0), maxNumber)) }

func (p *packer) batchID(id BatchID) {
	p.text(id.Session)
	p.number(float64(id.Stamp))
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

func (p *packer) offer(o Offer) {
	p.text(o.Ticket)
	p.members(o.Members)
	p.number(float64(o.Revision))
	p.text(o.Type)
	p.text(o.Key)
	p.text(o.class())
	p.number(float64(o.Priority))
	p.number(float64(o.Order))
	p.number(float64(o.dueStamp()))
	p.flag(o.Recheck)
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

func (p *packer) heartbeat(h *Heartbeat) {
	if h == nil {
		p.flag(false)
		return
	}
	pool, types := h.pool()
	p.list(13)
	p.text(h.Session)
	p.text(h.Worker)
	p.wide(h.Seq)
	p.number(float64(h.Epoch))
	p.text(pool)
	p.text(string(packStrings(types))) // unpacked only if the pool is new
	p.number(float64(h.Priority))
	p.text(packLabels(h.Labels))
	p.text(h.warmth())
	p.number(float64(h.capacity()))
	p.duration(h.Lease)
	rows(p, h.Holding, 5, p.held)
	p.number(float64(h.Floor))
}

func (p *packer) held(h Held) {
	p.text(h.Ticket)
	p.members(h.Members)
	p.number(float64(h.Stamp))
	p.text(h.Type)
	p.text(h.Key)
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
