//! Sizes a node's pools from the limits of its process and its cgroup.

use std::path::Path;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::Settings;
use crate::transcode;

const MOST_IN_FLIGHT: u64 = 1 << 30;
const LEAST_IN_FLIGHT: u64 = 32 << 20;
/// Each open file pins about a kilobyte of the kernel's memory.
const MOST_CACHE_FILES: u64 = 65_536;

pub struct Resources {
    /// For bodies in flight.
    pub buffers: u64,
    pub transcode: transcode::TranscodeSettings,
    pub connections: usize,
    /// How many of the disk cache's files may be kept open.
    pub cache_files: usize,
}

impl Resources {
    pub fn of(settings: &Settings) -> Self {
        let (limits, images, usual) =
            (&settings.limits, &settings.images, transcode::PictureLimits::default());
        let memory = cgroup_memory(
            Path::new("/sys/fs/cgroup"),
            &std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default(),
        );
        let in_flight =
            limits.in_flight.map_or_else(|| spare(memory, settings.cache.memory.0), |size| size.0);
        if memory.is_some_and(|memory| settings.cache.memory.0 + in_flight > memory) {
            tracing::warn!(
                limit = memory,
                "`cache.memory` and `limits.in_flight` together pass the cgroup's memory limit"
            );
        }
        let transcode = transcode::TranscodeSettings {
            // This follows the cgroup's CPU quota too.
            threads: limits.transcode_threads.map_or_else(
                || std::thread::available_parallelism().map_or(1, usize::from),
                usize::from,
            ),
            queue: limits.transcode_queue as usize,
            memory: in_flight - in_flight / 4,
            max_time: images.max_time.0,
            limits: transcode::PictureLimits {
                pixels: images.max_pixels.unwrap_or(usual.pixels),
                frames: images.max_frames.unwrap_or(usual.frames),
                output_pixels: images.max_output_pixels.unwrap_or(usual.output_pixels),
            },
            keep_copyright: images.keep_copyright,
        };
        let (connections, cache_files) =
            share_descriptors(descriptors(), limits.connections, settings.cache.disk.is_some());
        Self { buffers: in_flight / 4, transcode, connections, cache_files }
    }
}

/// Returns the most connections, and the most open files of the disk cache. A connection may need
/// a second descriptor, upstream. The cache gets a quarter, or half of what connections leave.
fn share_descriptors(limit: u64, connections: u32, has_disk: bool) -> (usize, usize) {
    let (usable, connections) = (limit.saturating_sub(128), u64::from(connections));
    let left = usable.saturating_sub(2 * connections);
    let files = if has_disk { (usable / 4).max(left / 2).min(MOST_CACHE_FILES) } else { 0 };
    (connections.min((usable - files) / 2).max(1) as usize, files as usize)
}

/// Raises the limit on open files as far as it may go, and returns it.
fn descriptors() -> u64 {
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(
        Resource::Nofile,
        Rlimit { current: Some(most.unwrap_or(u64::MAX).min(1 << 20)), maximum: most },
    )
    .ok();
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// Two thirds of what the cache leaves: the rest is for connections, demand and the allocator's
/// slack.
fn spare(limit: Option<u64>, cache: u64) -> u64 {
    limit.map_or(MOST_IN_FLIGHT, |limit| {
        (limit.saturating_sub(cache) / 3 * 2).clamp(LEAST_IN_FLIGHT, MOST_IN_FLIGHT)
    })
}

/// The least memory limit on the way from the process's cgroup to the root, in version 1 or 2.
fn cgroup_memory(root: &Path, membership: &str) -> Option<u64> {
    let limits = membership.lines().filter_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            "memory" => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let read = |group: &Path| {
            std::fs::read_to_string(root.join(group).join(file)).ok()?.trim().parse().ok()
        };
        Path::new(path.trim_start_matches('/')).ancestors().filter_map(read).min()
    });
    limits.min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_cgroup_on_the_way_up_sets_the_budget() {
        let root = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(root.path().join("pod/node")).unwrap();
        std::fs::write(root.path().join("pod/memory.max"), format!("{}\n", 556 << 20)).unwrap();
        std::fs::write(root.path().join("pod/node/memory.max"), "max\n").unwrap();
        assert_eq!(spare(cgroup_memory(root.path(), "0::/pod/node\n"), 256 << 20), 200 << 20);
        assert_eq!(spare(cgroup_memory(root.path(), "0::/\n"), 256 << 20), MOST_IN_FLIGHT);
    }
}
