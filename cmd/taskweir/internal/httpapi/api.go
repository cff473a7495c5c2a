package httpapi

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/semaphore"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/internal/codec"
	"github.com/taskweir/taskweir/schema"
)

const maxBodyBytes = 1 << 20

// An api submits through its client, and passes all other requests on to NATS.
type api struct {
	client    *client.Client
	nc        *nats.Conn
	namespace schema.Namespace
	waiting   *semaphore.Weighted // a unit for each request that waits for tasks
	serverCtx context.Context     // ends when the server begins to stop
}

func (a api) submit(w http.ResponseWriter, r *http.Request) {
	submission, err := readSubmission(w, r)
	if err != nil {
		fail(w, err)
		return
	}
	receipts, err := a.client.PublishWithReceipts(r.Context(), submission)
	if err != nil {
		fail(w, err)
		return
	}
	id := receipts[0].ID
	w.Header().Set("Location", "/v1/tasks/"+url.PathEscape(id))
	status, err := a.client.Get(r.Context(), id)
	if err != nil {
		// The task is stored and will run. After an error, the client would submit it again.
		reply(w, http.StatusAccepted, schema.Status{ID: id, Type: submission.Type, State: schema.StateQueued})
		return
	}
	duplicates, err := a.client.Duplicates(r.Context(), receipts...)
	status.Duplicate = err == nil && duplicates[0] // an older coordinator cannot tell
	reply(w, http.StatusOK, status)
}

func readBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodyBytes))
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, schema.Errorf(schema.CodeTooLarge, "the body has more than %d bytes", maxBodyBytes)
	} else if err != nil {
		return nil, schema.Errorf(schema.CodeInvalidRequest, "read the body: %v", err)
	}
	return body, nil
}

func readSubmission(w http.ResponseWriter, r *http.Request) (s schema.Submission, err error) {
	body, err := readBody(w, r)
	if err != nil {
		return s, err
	}
	if err := s.UnmarshalJSON(body); err != nil {
		return s, err
	}
	return s, s.Validate()
}

// fail answers as the NATS API does. An error without a code means that no coordinator could be reached, not
// that the request is wrong.
func fail(w http.ResponseWriter, err error) {
	coded, ok := errors.AsType[*schema.Error](err)
	if !ok {
		coded = schema.Errorf(schema.CodeUnavailable, "%v", err)
	}
	reply(w, httpStatus(coded.Code), schema.ErrorReply{Error: coded})
}

func httpStatus(code schema.Code) int {
	switch code {
	case schema.CodeInvalidRequest, schema.CodeInvalidTask:
		return http.StatusBadRequest
	case schema.CodeNotFound:
		return http.StatusNotFound
	case schema.CodeTooLarge:
		return http.StatusRequestEntityTooLarge
	default:
		return http.StatusServiceUnavailable
	}
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	data, err := codec.Marshal(body)
	if err != nil {
		http.Error(w, "encode the answer: "+err.Error(), http.StatusInternalServerError)
		return
	}
	setHeaders(w, "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(data, '\n')) // a failure means that the client has gone
}

func setHeaders(w http.ResponseWriter, contentType string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
}
