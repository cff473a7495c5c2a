package throttle

import (
	"encoding/binary"
	"math"
	"time"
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

func (p *packer) limit(n int) { p.number(min(max(float64(n), 0), maxNumber)) }

// optional writes a limit, or false if there is none.
func (p *packer) optional(n int) {
	if n > 0 {
		p.limit(n)
	} else {
		p.flag(false)
	}
}

// A table writes a Lua table with named fields.
type table struct {
	*packer
	countAt int
}

func (p *packer) table() table {
	p.buf = append(p.buf, 0xde, 0, 0)
	return table{p, len(p.buf) - 2}
}

// field starts a field, whose value the caller must write next.
func (t table) field(name string) *packer {
	binary.BigEndian.PutUint16(t.buf[t.countAt:], binary.BigEndian.Uint16(t.buf[t.countAt:])+1)
	t.text(name)
	return t.packer
}

// setText and setLimit leave out a field that is empty, which Lua then reads as nil.
func (t table) setText(name, value string) {
	if value != "" {
		t.field(name).text(value)
	}
}

func (t table) setLimit(name string, value int) {
	if value > 0 {
		t.field(name).limit(value)
	}
}

// packed writes what write writes as one text, which the script unpacks only if it needs to.
func (p *packer) packed(write func()) {
	p.buf = append(p.buf, 0xdb, 0, 0, 0, 0)
	start := len(p.buf)
	write()
	binary.BigEndian.PutUint32(p.buf[start-4:], uint32(len(p.buf)-start))
}
