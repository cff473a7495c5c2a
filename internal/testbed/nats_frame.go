package testbed

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

// maxFrameBytes is more than any server of the tests lets a message have.
const maxFrameBytes = 16 << 20

// A frame is one operation of the NATS client protocol.
type frame struct {
	line string
	// message is set for PUB, HPUB, MSG and HMSG.
	message *Message
}

func readFrame(r *bufio.Reader) (frame, error) {
	line, err := r.ReadString('\n')
	if err != nil {
		return frame{}, err
	}
	fields := strings.Fields(line)
	if len(fields) == 0 || !slices.Contains([]string{"PUB", "HPUB", "MSG", "HMSG"}, fields[0]) {
		return frame{line: line}, nil
	}
	m, headerBytes, totalBytes := parseMessageLine(fields[0], fields[1:])
	if m == nil {
		return frame{}, fmt.Errorf("ill-formed NATS operation %q", line)
	}
	body := make([]byte, totalBytes+len("\r\n"))
	_, err = io.ReadFull(r, body)
	m.Header, m.Data = string(body[:headerBytes]), body[headerBytes:totalBytes]
	return frame{line: line, message: m}, err
}

// parseMessageLine reads "subject [sid] [reply] [header bytes] total bytes". The
// message is nil if the arguments do not have that form.
func parseMessageLine(op string, args []string) (m *Message, headerBytes, totalBytes int) {
	names, sizes := 1, 1
	if strings.HasSuffix(op, "MSG") {
		names++
	}
	if strings.HasPrefix(op, "H") {
		sizes++
	}
	replies := len(args) - names - sizes
	if replies != 0 && replies != 1 {
		return nil, 0, 0
	}
	m = &Message{Subject: args[0]}
	if names == 2 {
		m.sid = args[1]
	}
	if replies == 1 {
		m.Reply = args[names]
	}
	totalBytes, err := strconv.Atoi(args[len(args)-1])
	if err == nil && sizes == 2 {
		headerBytes, err = strconv.Atoi(args[len(args)-2])
	}
	if err != nil || headerBytes < 0 || headerBytes > totalBytes || totalBytes > maxFrameBytes {
		return nil, 0, 0
	}
	return m, headerBytes, totalBytes
}

// encode returns the message as it is written on a connection.
func (m *Message) encode() []byte {
	op, args := "PUB", []string{m.Subject}
	if m.sid != "" {
		op, args = "MSG", append(args, m.sid)
	}
	if m.Reply != "" {
		args = append(args, m.Reply)
	}
	if m.Header != "" {
		op, args = "H"+op, append(args, strconv.Itoa(len(m.Header)))
	}
	return fmt.Appendf(nil, "%s %s %d\r\n%s%s\r\n", op, strings.Join(args, " "), len(m.Header)+len(m.Data), m.Header, m.Data)
}
