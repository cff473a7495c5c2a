package store_test

import "testing"

func TestARepeatedPurgeSparesNewRecordsWithOldRevisions(t *testing.T) {
	r := newRig(t)
	s := r.open()
	r.plant("meta.floor.records", []byte("1000")) // as if the records stream had lost its end
	created := r.create(s, task("a", "1"))
	r.must(s.RepeatPurge(t.Context(), created[0].Revision))
	equal(t, "the record is stored", r.read(s, created...)[0] != nil, true)
}
