package testbed

import (
	"bufio"
	"bytes"
	"reflect"
	"testing"
)

func FuzzReadFrame(f *testing.F) {
	for _, seed := range []string{
		"PING\r\n", "PUB a 2\r\nhi\r\n", "PUB a reply 0\r\n\r\n", "MSG a 7 reply 2\r\nhi\r\n",
		"HPUB a 12 14\r\nNATS/1.0\r\n\r\nhi\r\n", "HMSG a 7 reply 12 12\r\nNATS/1.0\r\n\r\n\r\n", "HPUB a 3 2\r\nhi\r\n", "MSG a -1\r\n",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		first, err := readFrame(bufio.NewReader(bytes.NewReader(data)))
		if err != nil || first.message == nil {
			return
		}
		second, err := readFrame(bufio.NewReader(bytes.NewReader(first.message.encode())))
		if err != nil || !reflect.DeepEqual(first.message, second.message) {
			t.Errorf("%+v was encoded and read as %+v (%v)", first.message, second.message, err)
		}
	})
}
