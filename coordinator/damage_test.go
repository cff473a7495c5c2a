package coordinator

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/taskweir/taskweir/internal/testbed"
)

func TestADocumentThatIsMalformedAtTheStartIsLogged(t *testing.T) {
	t.Parallel()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	nc := testbed.NATS(t).Connect(t)
	first, err := open(t.Context(), nc, Config{Namespace: "test", Logger: testbed.Logger(t)}, time.Now, openThrottle)
	check(err)
	first.close()
	_, err = nc.RequestWithContext(t.Context(), "test.store.meta.control.all", []byte("{"))
	check(err)

	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	check(err)
	defer func() { check(log.Close()) }()
	second, err := open(t.Context(), nc, Config{Namespace: "test", Logger: slog.New(slog.NewTextHandler(log, nil))}, time.Now, openThrottle)
	check(err)
	second.close()
	text, err := os.ReadFile(log.Name())
	check(err)
	if !strings.Contains(string(text), "kind=document") {
		t.Errorf("the log does not name the document:\n%s", text)
	}
}
