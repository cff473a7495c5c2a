package index

import (
	"encoding/binary"
	"errors"
)

// The stored form of exclusions is a list of unsigned varints. For each trait in turn it has the
// number of spans, and for each span its distance from the one before it, and its length.

var errMalformed = errors.New("the index is malformed")

// Encode returns the stored form.
func (e Exclusions) Encode() (data []byte) {
	for _, s := range e {
		data = binary.AppendUvarint(data, uint64(len(s)))
		var end uint64
		for _, span := range s {
			data = binary.AppendUvarint(data, span.From-end)
			data = binary.AppendUvarint(data, span.Len())
			end = span.To
		}
	}
	return data
}

// Decode reads the stored form, which must name no revision above last. It ignores traits that it
// does not know.
func Decode(data []byte, last uint64) (e Exclusions, err error) {
	next := func(most uint64) uint64 {
		value, n := binary.Uvarint(data)
		if n <= 0 || value > most {
			err = errMalformed
			return 0
		}
		data = data[n:]
		return value
	}
	for t := Trait(0); t < traits && len(data) > 0 && err == nil; t++ {
		var end uint64
		for range next(uint64(len(data))) {
			from := end + next(last-end)
			end = from + next(last-from)
			e[t] = extend(e[t], Span{from, end})
		}
	}
	if err != nil {
		return Exclusions{}, err
	}
	return e, nil
}
