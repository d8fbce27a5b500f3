/* What Rust programs expect of Windows 10, and Wine 8 lacks or gets wrong. They all load
   bcryptprimitives.dll for its random numbers, so this is built under that name.

   With WINE_NTFS=1, a file that is open can be replaced or deleted at once, provided that its
   handles share deleting. Linux does just that, so the work is handed to it. */

#include <windows.h>

#include <ntsecapi.h>

enum { LINUX_SIGPROCMASK = 14, LINUX_RENAME = 82, LINUX_RMDIR = 84, LINUX_UNLINK = 87 };
enum { LINUX_SIG_BLOCK = 0, LINUX_SIGUSR1 = 10 };
enum { DISPOSITION_INFO_EX = 21, RENAME_INFO_EX = 22, LONGEST_PATH = 4096 };

__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *buffer, SIZE_T size) {
    return RtlGenRandom(buffer, size);
}

static void *kernel32(const char *name) {
    return GetProcAddress(GetModuleHandleW(L"kernel32"), name);
}

/* The caller frees it. */
static char *linux_path(const WCHAR *path) {
    char *(*convert)(const WCHAR *) = kernel32("wine_get_unix_file_name");
    return path ? convert(path) : NULL;
}

/* None of our calls has a third argument other than zero. */
static LONG64 call_linux(LONG64 number, LONG64 first, LONG64 second, LONG64 fourth) {
    register LONG64 r10 __asm__("r10") = fourth;
    LONG64 result;
    __asm__ volatile("syscall"
                     : "=a"(result)
                     : "0"(number), "D"(first), "S"(second), "d"(0LL), "r"(r10)
                     : "rcx", "r11", "memory");
    return result;
}

static BOOL ask_linux(LONG64 number, const WCHAR *first, const WCHAR *second) {
    char *paths[] = {linux_path(first), linux_path(second)};
    LONG64 result = call_linux(number, (LONG64)paths[0], (LONG64)paths[1], 0);
    for (int i = 0; i < 2; i++) HeapFree(GetProcessHeap(), 0, paths[i]);
    SetLastError(result == 0 ? ERROR_SUCCESS : ERROR_ACCESS_DENIED);
    return result == 0;
}

/* If not, the last error says why. */
static BOOL is_deletable(const WCHAR *path) {
    DWORD everything = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
    HANDLE probe = CreateFileW(path, DELETE, everything, NULL, OPEN_EXISTING, 0, NULL);
    if (probe == INVALID_HANDLE_VALUE) return FALSE;
    CloseHandle(probe);
    return TRUE;
}

static BOOL WINAPI delete_at_once(const WCHAR *path) {
    return is_deletable(path) && ask_linux(LINUX_UNLINK, path, NULL);
}

/* The standard library removes folders this way, and renames so if MoveFileExW is refused. */
static BOOL WINAPI set_information(HANDLE file, int kind, void *information, DWORD size) {
    if (kind != DISPOSITION_INFO_EX && kind != RENAME_INFO_EX) {
        return SetFileInformationByHandle(file, kind, information, size);
    }
    WCHAR source[LONGEST_PATH];
    if (!GetFinalPathNameByHandleW(file, source, LONGEST_PATH, 0)) return FALSE;
    if (kind == DISPOSITION_INFO_EX) {
        return ask_linux(LINUX_UNLINK, source, NULL) || ask_linux(LINUX_RMDIR, source, NULL);
    }
    const FILE_RENAME_INFO *request = information;
    return is_deletable(request->FileName) && ask_linux(LINUX_RENAME, source, request->FileName);
}

/* Ending a process, Wine kills its other threads and has this one finish their pending reads, in
   a signal handler that waits for ever if one of them held a lock. Nobody needs those reads. */
static void WINAPI exit_surely(UINT code) {
    LONG64 signals = 1 << (LINUX_SIGUSR1 - 1);
    /* It also complains of a thread that is just starting. */
    Sleep(20);
    call_linux(LINUX_SIGPROCMASK, LINUX_SIG_BLOCK, (LONG64)&signals, sizeof signals);
    ExitProcess(code);
}

/* Now and then Wine fails to start a process, for no reason of the caller's. */
static BOOL WINAPI start_surely(const WCHAR *program, WCHAR *line, SECURITY_ATTRIBUTES *process,
                                SECURITY_ATTRIBUTES *thread, BOOL inherits, DWORD flags,
                                void *environment, const WCHAR *folder, STARTUPINFOW *startup,
                                PROCESS_INFORMATION *started) {
    for (int attempt = 1;; attempt++) {
        BOOL is_started = CreateProcessW(program, line, process, thread, inherits, flags,
                                         environment, folder, startup, started);
        if (is_started || GetLastError() != ERROR_INTERNAL_ERROR || attempt == 5) return is_started;
    }
}

/* Wherever the program's table of imports has that function, puts ours. */
static void redirect(const char *name, void *ours) {
    BYTE *program = (BYTE *)GetModuleHandleW(NULL);
    IMAGE_NT_HEADERS *headers = (void *)(program + ((IMAGE_DOS_HEADER *)program)->e_lfanew);
    IMAGE_DATA_DIRECTORY table = headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_IAT];
    void **imports = (void *)(program + table.VirtualAddress), *theirs = kernel32(name);
    DWORD protection;
    VirtualProtect(imports, table.Size, PAGE_READWRITE, &protection);
    for (DWORD i = 0; i < table.Size / sizeof *imports; i++) {
        if (imports[i] == theirs) imports[i] = ours;
    }
}

BOOL WINAPI DllMain(HINSTANCE library, DWORD event, void *reserved) {
    char setting[8] = "";
    if (event != DLL_PROCESS_ATTACH) return TRUE;
    redirect("CreateProcessW", start_surely);
    redirect("ExitProcess", exit_surely);
    GetEnvironmentVariableA("WINE_NTFS", setting, sizeof setting);
    if (lstrcmpA(setting, "1") == 0) {
        redirect("DeleteFileW", delete_at_once);
        redirect("SetFileInformationByHandle", set_information);
    }
    return TRUE;
}
