package store_test

import (
	"errors"
	"testing"

	"github.com/taskweir/taskweir/broker/store"
)

func (r *rig) wantCollection(collection store.Collection[int], want ...store.Document[int]) {
	r.Helper()
	docs, err := collection.List(r.Context())
	r.must(err)
	equal(r, "count of documents", len(docs), len(want))
	for i, doc := range docs {
		equal(r, "has a time", doc.Written > 0, true)
		doc.Written = want[i].Written
		equal(r, "document", doc, want[i])
	}
}

func TestACollectionChangesOnlyTheVersionThatWasRead(t *testing.T) {
	r := newRig(t)
	collection := store.NewCollection[int](r.open(), "numbers")
	doc, err := collection.Get(t.Context(), "a")
	r.must(err)
	equal(t, "a missing document", doc, store.Document[int]{Key: "a"})

	for value := range 2 {
		old := doc
		doc.Value = value
		r.must(collection.Put(t.Context(), &doc))
		equal(t, "conflict", errors.Is(collection.Put(t.Context(), &old), store.ErrConflict), true)
		r.must(collection.Delete(t.Context(), old))
		r.wantCollection(collection, doc)
	}
	r.must(collection.Delete(t.Context(), doc))
	equal(t, "conflict after a delete", errors.Is(collection.Put(t.Context(), &doc), store.ErrConflict), true)
	r.wantCollection(collection)
}

func TestACollectionListsItsOwnKindInOrder(t *testing.T) {
	r := newRig(t)
	s := r.open()
	collection := store.NewCollection[int](s, "numbers")
	b, a := store.Document[int]{Key: "b", Value: 2}, store.Document[int]{Key: "a", Value: 1}
	r.must(collection.Put(t.Context(), &b))
	r.must(collection.Put(t.Context(), &a))
	r.must(store.NewCollection[string](s, "numbers2").Put(t.Context(), &store.Document[string]{Key: "a"}))
	r.wantCollection(collection, a, b)
}

func TestACollectionLosesNoUpdate(t *testing.T) {
	r := newRig(t)
	shelves := []store.Collection[int]{store.NewCollection[int](r.open(), "numbers"), store.NewCollection[int](r.open(), "numbers")}
	r.atOnce(12, func(i int) error {
		_, err := shelves[i%2].Update(t.Context(), "sum", func(doc *store.Document[int]) bool {
			doc.Value++
			return true
		})
		return err
	})
	doc, err := shelves[0].Update(t.Context(), "sum", func(*store.Document[int]) bool { return false })
	r.must(err)
	r.wantCollection(shelves[1], store.Document[int]{Key: "sum", Value: 12, Revision: doc.Revision})
}
