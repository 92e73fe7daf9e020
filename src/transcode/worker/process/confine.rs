//! Takes from a worker every right that a codec does not need.
//!
//! The layers overlap, so that each still counts where the kernel lacks another. Landlock and
//! seccomp are tried out once they are in place, so what the node reports has been seen to hold.

#![allow(unsafe_code)]

use std::error::Error;
use std::{fs, io};

use landlock::{ABI, Access, AccessFs, AccessNet, Ruleset, RulesetAttr, Scope};
use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketType, socket};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, CapabilitySets, set_capabilities, set_no_new_privs};
use seccompiler::BpfProgram;

use super::channel::Ready;
use crate::transcode::settings::TranscodeSettings;

/// Confines this process, which must have only one thread.
pub fn enter(settings: &TranscodeSettings, niceness: i32) -> io::Result<Ready> {
    // When the machine or the cgroup runs out of memory, a worker is the cheapest thing to lose.
    fs::write("/proc/self/oom_score_adj", "1000").ok();
    rustix::process::nice(niceness).ok();
    let none = CapabilitySet::empty();
    set_capabilities(None, CapabilitySets { effective: none, permitted: none, inheritable: none })
        .ok();
    set_no_new_privs(true).ok();

    let landlock = forbid_files().map_err(|error| error.to_string());
    // Codecs and allocators reserve far more addresses than they touch, so this limit is loose. The
    // node watches what is resident.
    let stacks = (settings.threads as u64).saturating_mul(80 << 20);
    let addresses =
        settings.memory.saturating_mul(3).saturating_add(stacks).saturating_add(1 << 30);
    lower(Resource::As, addresses)?;
    lower(Resource::Fsize, settings.most_resident())?;
    lower(Resource::Core, 0)?;
    lower(Resource::Nofile, 0)?;
    Ok(Ready { landlock, seccomp: forbid_system_calls().map_err(|error| error.to_string()) })
}

fn lower(resource: Resource, limit: u64) -> io::Result<()> {
    let limit = Some(limit.min(getrlimit(resource).current.unwrap_or(u64::MAX)));
    Ok(setrlimit(resource, Rlimit { current: limit, maximum: limit })?)
}

/// Applies a Landlock ruleset with no rules. On newer kernels that also forbids TCP, and signals to
/// other processes.
fn forbid_files() -> Result<(), Box<dyn Error>> {
    Ruleset::default()
        .handle_access(AccessFs::from_all(ABI::V6))?
        .handle_access(AccessNet::from_all(ABI::V6))?
        .scope(Scope::from_all(ABI::V6))?
        .create()?
        .restrict_self()?;
    match fs::read_dir("/proc/self") {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        _ => Err("the kernel lacks it, or a filter on the node's system calls denies it".into()),
    }
}

fn forbid_system_calls() -> Result<(), Box<dyn Error>> {
    let mut filter = filter()?;
    let program =
        libc::sock_fprog { len: filter.len().try_into()?, filter: filter.as_mut_ptr().cast() };
    set_no_new_privs(true)?;
    // This is `prctl` and not `seccomp`, which older releases of systemd deny to a service.
    // SAFETY: the kernel copies the program, whose instructions have the layout that it expects.
    let failed = unsafe {
        libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER as libc::c_ulong, &program) != 0
    };
    if failed {
        return Err(io::Error::last_os_error().into());
    }
    match socket(AddressFamily::UNIX, SocketType::STREAM, None) {
        Err(Errno::NOSYS) => Ok(()),
        _ => Err("the filter has no effect".into()),
    }
}

/// Allows memory, threads, clocks and the descriptors that are open. Any other call fails as if the
/// kernel lacked it, which libraries take in their stride: glibc then uses `clone` for `clone3`,
/// whose flags a filter cannot see.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64"))]
fn filter() -> Result<BpfProgram, Box<dyn Error>> {
    use libc::*;
    use seccompiler::SeccompCmpOp::{Eq, MaskedEq};
    use seccompiler::{
        SeccompAction, SeccompCmpArgLen, SeccompCondition, SeccompFilter, SeccompRule,
    };

    #[rustfmt::skip]
    let always = [
        SYS_read, SYS_write, SYS_recvfrom, SYS_sendto, SYS_pwrite64, SYS_close,
        SYS_brk, SYS_munmap, SYS_mremap, SYS_madvise,
        SYS_futex, SYS_set_robust_list, SYS_rseq, SYS_sched_yield, SYS_sched_getaffinity,
        SYS_getcpu, SYS_getpid, SYS_gettid, SYS_exit, SYS_exit_group,
        SYS_sigaltstack, SYS_rt_sigaction, SYS_rt_sigprocmask, SYS_rt_sigreturn, SYS_restart_syscall,
        SYS_clock_gettime, SYS_gettimeofday, SYS_clock_nanosleep, SYS_nanosleep, SYS_getrandom,
    ];
    let not_executable = (2, MaskedEq(PROT_EXEC as u64), 0);
    let conditional = [
        (SYS_mmap, not_executable.clone()),
        (SYS_mprotect, not_executable),
        // A thread, but no process and no namespace.
        (SYS_clone, (0, MaskedEq((CLONE_THREAD | CLONE_NEWUSER) as u64), CLONE_THREAD as u64)),
        (SYS_prctl, (0, Eq, PR_SET_NAME as u64)),
        // `abort` signals its own process.
        (SYS_tgkill, (0, Eq, std::process::id().into())),
    ];
    let mut rules: std::collections::BTreeMap<_, _> = always.map(|call| (call, Vec::new())).into();
    for (call, (argument, comparison, value)) in conditional {
        let condition =
            SeccompCondition::new(argument, SeccompCmpArgLen::Dword, comparison, value)?;
        rules.insert(call, vec![SeccompRule::new(vec![condition])?]);
    }
    let (otherwise, arch) =
        (SeccompAction::Errno(ENOSYS as u32), std::env::consts::ARCH.try_into()?);
    Ok(SeccompFilter::new(rules, otherwise, SeccompAction::Allow, arch)?.try_into()?)
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64")))]
fn filter() -> Result<BpfProgram, Box<dyn Error>> {
    Err("there is no filter for this processor".into())
}

#[cfg(test)]
mod tests {
    use std::net::{TcpListener, UdpSocket};
    use std::process::Command;
    use std::thread;

    use super::*;

    /// Both layers bind only the thread that applies them, so a test can have one to itself.
    fn on_a_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
        thread::scope(|scope| scope.spawn(work).join().unwrap())
    }

    #[test]
    fn the_filter_forbids_files_sockets_programs_and_signals_but_not_threads() {
        let (file, own) = (tempfile::NamedTempFile::new().unwrap(), rustix::process::getpid());
        let attempts = || {
            [
                fs::File::open(&file).is_ok(),
                TcpListener::bind("127.0.0.1:0").is_ok(),
                UdpSocket::bind("127.0.0.1:0").is_ok(),
                Command::new("true").status().is_ok(),
                rustix::process::test_kill_process(own).is_ok(),
            ]
        };
        assert_eq!(attempts(), [true; 5]);
        let confined = on_a_thread(|| {
            forbid_system_calls().unwrap();
            [attempts(), on_a_thread(attempts)]
        });
        assert_eq!(confined, [[false; 5]; 2]);
    }

    #[test]
    fn landlock_is_reported_only_if_it_forbids_files() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("secret");
        fs::write(&path, "key").unwrap();
        let (is_reported, can) = on_a_thread(|| {
            (forbid_files().is_ok(), [fs::read(&path).is_ok(), fs::write(&path, "new").is_ok()])
        });
        assert_eq!(can, [!is_reported; 2]);
    }
}
