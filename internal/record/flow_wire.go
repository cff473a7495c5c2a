package record

import "google.golang.org/protobuf/encoding/protowire"

func (f *Flow) append(b []byte, number protowire.Number) []byte {
	if f == nil {
		return b
	}
	b, start := begin(b, number)
	b = putText(b, 1, f.Step)
	b = f.Args.append(b, 2)
	b = f.Vars.append(b, 3)
	b = f.Input.append(b, 4)
	b = putInt(b, 5, f.Wait)
	b = putBool(b, 6, f.Suspended)
	b = putBool(b, 7, f.TimedOut)
	b = putInt(b, 8, f.Dispatches)
	b = f.Children.append(b, 9)
	b = putInt(b, 10, f.Spawn)
	for i := range f.Mailbox {
		b = f.Mailbox[i].append(b, 11)
	}
	b = putInts(b, 12, f.Tokens)
	for i := range f.History {
		b = f.History[i].append(b, 13)
	}
	b = putInt(b, 14, f.Count)
	b = putInt(b, 15, f.Tracked)
	b = putText(b, 16, f.Tracker)
	b = putBool(b, 17, f.Paused)
	b = putInt(b, 18, f.Deadline)
	return end(b, start)
}

func (in *reader) flow(b []byte) *Flow {
	flow := new(Flow)
	for f := range in.fields(b) {
		switch f.number {
		case 1:
			flow.Step = string(f.data)
		case 2:
			flow.Args = in.value(f.data)
		case 3:
			flow.Vars = in.value(f.data)
		case 4:
			flow.Input = in.value(f.data)
		case 5:
			flow.Wait = Wait(f.value)
		case 6:
			flow.Suspended = f.value != 0
		case 7:
			flow.TimedOut = f.value != 0
		case 8:
			flow.Dispatches = int(f.value)
		case 9:
			flow.Children = in.value(f.data)
		case 10:
			flow.Spawn = int(f.value)
		case 11:
			flow.Mailbox = append(flow.Mailbox, in.value(f.data))
		case 12:
			flow.Tokens = ints[uint64](in, f.data)
		case 13:
			flow.History = append(flow.History, in.value(f.data))
		case 14:
			flow.Count = int(f.value)
		case 15:
			flow.Tracked = int(f.value)
		case 16:
			flow.Tracker = string(f.data)
		case 17:
			flow.Paused = f.value != 0
		case 18:
			flow.Deadline = Time(f.value)
		}
	}
	return flow
}
