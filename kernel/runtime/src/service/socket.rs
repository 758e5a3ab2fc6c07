//! Takes the socket's path, and the status page's, for one service.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use rustix::fs::Mode;
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};

use crate::StatusPage;

const TMPFS_MAGIC: i128 = 0x0102_1994;
const BACKLOG: i32 = 1024;

/// A listening socket and an empty status page that no other service has. Dropping it removes both.
#[derive(Debug)]
pub struct Socket {
    pub(super) listener: UnixListener,
    page: File,
    page_name: Name,
    _name: Name,
    /// Last, so that the names are gone before another service can take them.
    _lock: File,
}

/// A file's name, which is removed with this.
#[derive(Debug)]
struct Name(PathBuf);

impl Drop for Name {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

impl Socket {
    /// Listens at `path`, with mode 0660. It replaces a socket that nobody listens on, and
    /// nothing else.
    pub fn bind(path: &Path) -> io::Result<Self> {
        let address = SocketAddrUnix::new(path)
            .map_err(|_| io::Error::other("a socket's path can have 108 bytes at most"))?;
        let is_socket = fs::symlink_metadata(path).map(|old| old.file_type().is_socket());
        if matches!(is_socket, Ok(false)) {
            return Err(io::Error::other("it is there already, and is no socket"));
        }
        let lock = lock_file(&with_suffix(path, ".lock"))?;
        match net::connect(new_socket()?, &address) {
            Err(Errno::NOENT) => {}
            Err(Errno::CONNREFUSED) if is_socket.is_ok() => fs::remove_file(path)?,
            Ok(()) | Err(Errno::AGAIN | Errno::PROTOTYPE) => {
                return Err(io::Error::other("another program is listening on it"));
            }
            Err(error) => return Err(error.into()),
        }
        let socket = new_socket()?;
        // Linux gives the file the mode of the unbound socket, less the umask.
        rustix::fs::fchmod(&socket, Mode::from_raw_mode(0o600))?;
        net::bind(&socket, &address)?;
        let name = Name(std::path::absolute(path)?);
        fs::set_permissions(path, Permissions::from_mode(0o660))?;
        net::listen(&socket, BACKLOG)?;
        let page_path = page_path(&path.canonicalize()?)?;
        let page = create_page(&page_path).map_err(|error| {
            io::Error::other(format!("its status page {}: {error}", page_path.display()))
        })?;
        Ok(Self {
            listener: socket.into(),
            page,
            page_name: Name(page_path),
            _name: name,
            _lock: lock,
        })
    }

    /// For [`Options::status_file`](crate::Options::status_file).
    pub fn status_file(&self) -> io::Result<File> {
        self.page.try_clone()
    }

    pub(super) fn status_path(&self) -> &Path {
        &self.page_name.0
    }
}

/// The lock goes when the process does, however that ends. Its file stays: removing it would let
/// two services lock two files of one name.
pub(super) fn lock_file(path: &Path) -> io::Result<File> {
    let file = File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .mode(0o600)
        .custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK)
        .open(path)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(io::Error::other("another service is using it")),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

fn new_socket() -> io::Result<std::os::fd::OwnedFd> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    let socket = net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None);
    Ok(socket?)
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// On a disk, write-back would make the cycle fault on the page. The name follows from the
/// socket's, so a service that was killed leaves nothing that the next does not replace.
fn page_path(socket: &Path) -> io::Result<PathBuf> {
    let in_memory = |path: &Path| {
        rustix::fs::statfs(path).is_ok_and(|system| i128::from(system.f_type) == TMPFS_MAGIC)
    };
    let shared = Path::new("/dev/shm");
    if in_memory(socket) {
        Ok(with_suffix(socket, ".status"))
    } else if in_memory(shared) {
        let sum = crc32fast::hash(socket.as_os_str().as_bytes());
        let user = rustix::process::geteuid().as_raw();
        Ok(shared.join(format!("tactus-{user}-{sum:08x}.status")))
    } else {
        let cause =
            "neither it nor /dev/shm is on a memory file system, as the status page must be";
        Err(io::Error::other(cause))
    }
}

/// Always a new file, so that nobody else has it open for writing, and so could shorten it.
fn create_page(path: &Path) -> io::Result<File> {
    match fs::symlink_metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        Ok(old)
            if old.is_file()
                && (old.permissions().readonly()
                    || StatusPage::open(&File::open(path)?).is_ok()) =>
        {
            fs::remove_file(path)?;
        }
        _ => return Err(io::Error::other("another file has that name")),
    }
    let page = File::options()
        .read(true)
        .write(true)
        .create_new(true)
        .mode(0o444)
        .open(path)?;
    page.set_permissions(Permissions::from_mode(0o444))?;
    Ok(page)
}
