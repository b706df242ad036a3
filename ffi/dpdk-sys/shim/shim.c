#include "shim.h"

#include <stdio.h>

#include <rte_errno.h>
#include <rte_log.h>
#include <rte_mbuf_pool_ops.h>

int shim_errno(void)
{
	return rte_errno;
}

uint16_t shim_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_rx_burst(port, queue, mbufs, count);
}

uint16_t shim_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_tx_burst(port, queue, mbufs, count);
}

struct rte_mbuf *shim_alloc(struct rte_mempool *pool)
{
	return rte_pktmbuf_alloc(pool);
}

int shim_alloc_bulk(struct rte_mempool *pool, struct rte_mbuf **mbufs, unsigned count)
{
	return rte_pktmbuf_alloc_bulk(pool, mbufs, count);
}

/* Replaces the last bytes of `head` by a reference to `tail`. */
bool shim_end_with(struct rte_mbuf *head, struct rte_mbuf *tail)
{
	if (head->nb_segs != 1 || tail->nb_segs != 1 || tail->data_len == 0 ||
	    head->data_len <= tail->data_len || rte_mbuf_refcnt_read(tail) >= INT16_MAX)
		return false;
	rte_mbuf_refcnt_update(tail, 1);
	head->data_len -= tail->data_len;
	head->next = tail;
	head->nb_segs = 2;
	return true;
}

void shim_free(struct rte_mbuf *mbuf)
{
	rte_pktmbuf_free(mbuf);
}

/* Plain packets of one pool go back in one step, unchanged. */
void shim_free_bulk(struct rte_mbuf **mbufs, unsigned count)
{
	unsigned plain = 0;

	while (plain < count && mbufs[plain]->pool == mbufs[0]->pool &&
	       mbufs[plain]->nb_segs == 1 && rte_mbuf_refcnt_read(mbufs[plain]) == 1 &&
	       RTE_MBUF_DIRECT(mbufs[plain]))
		plain++;
	if (plain > 0)
		rte_mempool_put_bulk(mbufs[0]->pool, (void **)mbufs, plain);
	if (plain < count)
		rte_pktmbuf_free_bulk(mbufs + plain, count - plain);
}

struct rte_mempool *shim_paged_pool_create(const char *name, unsigned count, unsigned cache,
					   int node)
{
	const struct rte_memzone *zone =
		rte_memzone_reserve_aligned(name, count * SHIM_PAGE, node, 0, SHIM_PAGE);
	if (zone == NULL)
		return NULL;

	struct rte_mempool *pool = rte_mempool_create_empty(
		name, count, SHIM_PAGE - RTE_CACHE_LINE_SIZE, cache,
		sizeof(struct rte_pktmbuf_pool_private), node, RTE_MEMPOOL_F_NO_SPREAD);
	int result = pool == NULL ? -rte_errno :
		rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL);
	if (result == 0) {
		rte_pktmbuf_pool_init(pool, NULL);
		result = rte_mempool_populate_virt(pool, zone->addr, zone->len, SHIM_PAGE, NULL, NULL);
	}
	if (result != (int)count) {
		rte_mempool_free(pool);
		rte_memzone_free(zone);
		rte_errno = result < 0 ? -result : ENOBUFS;
		return NULL;
	}
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

uint16_t shim_find_port(const char *device)
{
	struct rte_dev_iterator iterator;
	uint16_t port;

	RTE_ETH_FOREACH_MATCHING_DEV(port, device, &iterator) {
		rte_eth_iterator_cleanup(&iterator);
		return port;
	}
	return RTE_MAX_ETHPORTS;
}

int shim_link_get(uint16_t port, bool *up, uint32_t *speed)
{
	struct rte_eth_link link = {0};
	int result = rte_eth_link_get_nowait(port, &link);

	*up = link.link_status == RTE_ETH_LINK_UP;
	*speed = link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed;
	return result;
}

static ssize_t write_log(void *sink, const char *text, size_t length)
{
	((shim_log_sink)sink)(rte_log_cur_msg_loglevel(), text, length);
	return length;
}

int shim_log_to(shim_log_sink sink)
{
	FILE *stream = fopencookie(sink, "w", (cookie_io_functions_t){.write = write_log});

	return stream == NULL ? -ENOMEM : rte_openlog_stream(stream);
}
