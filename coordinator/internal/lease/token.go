// Package lease defines the token that identifies a worker's lease on a task. It also finds a
// task's current attempt from the throttle's leases.
package lease

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"

	"github.com/taskweir/taskweir/coordinator/internal/throttle"
	"github.com/taskweir/taskweir/internal/record"
	"github.com/taskweir/taskweir/schema"
)

// A Token identifies the lease on one task. Its text has everything that an empty throttle needs
// to count the task again, so workers can restore what Redis has lost.
type Token struct {
	Ticket record.Ticket
	// TicketText is the ticket as the throttle knows it.
	TicketText string
	Index      int
	Stamp      throttle.Stamp
	Type       string
	// Key is the digest of the task's key.
	Key string
}

// On returns the token for a task of r that was granted under ticket. It leaves Ticket unset.
func On(r *record.Record, ticket string, index int, stamp throttle.Stamp) Token {
	return Token{TicketText: ticket, Index: index, Stamp: stamp, Type: r.Spec.Type, Key: KeyDigest(r.Key(index))}
}

const digestBytes = 12

// KeyDigest returns the throttle's name for a key: a short hash without spaces.
func KeyDigest(key string) string {
	if key == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(key))
	return base64.RawURLEncoding.EncodeToString(sum[:digestBytes])
}

// String returns the text of the token, which [Parse] reads.
func (l Token) String() string {
	token := l.TicketText + " " + strconv.Itoa(l.Index) + " " + strconv.FormatInt(int64(l.Stamp), 36) + " " + l.Type
	if l.Key != "" {
		token += " " + l.Key
	}
	return token
}

// Parse reads the text of a token.
func Parse(token string) (Token, error) {
	ticketText, rest, _ := strings.Cut(token, " ")
	indexText, rest, _ := strings.Cut(rest, " ")
	stampText, rest, _ := strings.Cut(rest, " ")
	typ, key, keyed := strings.Cut(rest, " ")
	ticket, ok := record.ParseTicket(ticketText)
	index, indexErr := strconv.ParseUint(indexText, 10, 6)
	stamp, stampErr := strconv.ParseUint(stampText, 36, 52)
	if !ok || indexErr != nil || stampErr != nil || schema.ValidateType(typ) != nil || keyed && len(key) != base64.RawURLEncoding.EncodedLen(digestBytes) {
		return Token{}, fmt.Errorf("%.200q is not a lease that a coordinator gave out", token)
	}
	return Token{ticket, ticketText, int(index), throttle.Stamp(stamp), typ, key}, nil
}

// Member returns the task as a member of its ticket.
func (l Token) Member() throttle.Members { return 1 << l.Index }
