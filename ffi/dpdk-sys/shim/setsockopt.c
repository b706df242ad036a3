/* A program's own definition of a libc function also serves the libraries that
 * it loads. This one lets us see the sockets that DPDK's drivers keep private. */

#include "shim.h"

#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static __thread shim_socket_watcher current;

void shim_watch_setsockopt(shim_socket_watcher watcher)
{
	current = watcher;
}

__attribute__((visibility("default")))
int setsockopt(int socket, int level, int option, const void *value, socklen_t length)
{
	if (current != NULL && !current(socket, level, option))
		return 0;
	return syscall(SYS_setsockopt, socket, level, option, value, length);
}
