package process

// ShellArgs returns the arguments with which sh runs command.
//
// The trap has the shell wait for its program when both are asked to stop. A host
// that has lost its shell counts as gone, while it may still be answering its task.
func ShellArgs(command string) []string { return []string{"-c", "trap 'exit 143' TERM; " + command} }
