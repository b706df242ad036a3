/* A program's own definition of a function also serves the libraries that
 * it loads. These two reach into DPDK's drivers where they offer no other way. */

#include "shim.h"

#include <dlfcn.h>
#include <stdatomic.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <rte_interrupts.h>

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

static _Atomic shim_hook before_unregister;

void shim_before_unregister_pending(shim_hook hook)
{
	before_unregister = hook;
}

__attribute__((visibility("default")))
int rte_intr_callback_unregister_pending(const struct rte_intr_handle *handle,
					 rte_intr_callback_fn callback, void *argument,
					 rte_intr_unregister_callback_fn done)
{
	__typeof__(rte_intr_callback_unregister_pending) *real = dlsym(RTLD_NEXT, __func__);
	shim_hook hook = before_unregister;

	if (hook != NULL)
		hook();
	return real(handle, callback, argument, done);
}
