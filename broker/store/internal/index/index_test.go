package index

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// members returns which of the revisions from 1 to 64 the spans have.
func members(spans ...Span) (bits uint64) {
	for _, span := range spans {
		for revision := span.From; revision < span.To; revision++ {
			bits |= 1 << revision
		}
	}
	return bits
}

var anySpan = rapid.Custom(func(t *rapid.T) Span {
	from := rapid.Uint64Range(0, 64).Draw(t, "from")
	return Span{from, min(from+rapid.Uint64Range(0, 20).Draw(t, "length"), 64)}
})

func TestSetsAgreeWithBits(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		want := func(what string, got Set, bits uint64) {
			for i, span := range got {
				if span.From >= span.To || i > 0 && got[i-1].To >= span.From {
					t.Fatalf("%s: %v is not in order", what, got)
				}
			}
			if members(got...) != bits {
				t.Fatalf("%s: got %v, want the bits %b", what, got, bits)
			}
		}
		spans, bounds := rapid.SliceOfN(anySpan, 0, 8), anySpan.Draw(t, "bounds")
		someA, someB := spans.Draw(t, "a"), spans.Draw(t, "b")
		bitsA, bitsB := members(someA...), members(someB...)
		var notes Notes
		for _, span := range someA {
			notes.Lacks(Failed, span)
		}
		for _, span := range someB {
			notes.Gone(span)
		}
		want("notes", notes.Exclusions()[Failed], bitsA|bitsB)
		want("notes of another trait", notes.Exclusions()[Unfinished], bitsB)
		a, b := SetOf(someA...), SetOf(someB...)
		want("union", a.Union(b), bitsA|bitsB)
		want("without", a.Without(b), bitsA&^bitsB)
		want("within", a.Within(bounds), bitsA&members(bounds))
		want("gaps", a.Gaps(bounds), members(bounds)&^bitsA)
		want("a, afterwards", a, bitsA)
	})
}

func TestExclusionsAreSplitBetweenTheRootAndLeaves(t *testing.T) {
	t.Parallel()
	e := Exclusions{
		Failed:     {{5, 3*LeafSize + 1}},
		Unfinished: {{6*LeafSize - 1, 6*LeafSize + 1}, {8 * LeafSize, 9 * LeafSize}},
	}
	whole := Exclusions{Failed: {{LeafSize, 3 * LeafSize}}, Unfinished: {{8 * LeafSize, 9 * LeafSize}}}
	if got := e.WholeLeaves(); !got.Equal(whole) {
		t.Errorf("the root gets %v, want %v", got, whole)
	}
	if got, want := e.PartialLeaves(), []Leaf{0, 3, 5, 6}; !slices.Equal(got, want) {
		t.Errorf("the leaves are %v, want %v", got, want)
	}
}

func TestStoredFormStaysReadable(t *testing.T) {
	t.Parallel()
	e := Exclusions{Unexamined: {{0, 300}}, Failed: {{0, 6}, {7, 300}}}
	const stored = "\x01\x00\xac\x02" + "\x00" + "\x02\x00\x06\x01\xa5\x02" + "\x00"
	if got := string(e.Encode()); got != stored {
		t.Errorf("stored as %q, want %q", got, stored)
	}
	for name, data := range map[string]string{"as it is": stored, "with a trait less": stored[:len(stored)-1], "with a trait more": stored + "\x01\x00\x01"} {
		if got, err := Decode([]byte(data), 300); err != nil || !got.Equal(e) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
	if got, err := Decode([]byte(stored), 299); err == nil {
		t.Errorf("got %v, which names a revision that was written after it", got)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(Exclusions{Unfinished: {{1, 2}, {9, 4000}}}.Encode(), uint64(4000))
	f.Add([]byte("\x02\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01\x05"), uint64(1<<64-1))
	f.Fuzz(func(t *testing.T, data []byte, last uint64) {
		e, err := Decode(data, last)
		if e.Last() > last || err != nil && e.Last() != 0 {
			t.Fatalf("got %v, %v", e, err)
		}
		if again, err := Decode(e.Encode(), last); err != nil || !again.Equal(e) {
			t.Fatalf("%v came back as %v, %v", e, again, err)
		}
	})
}
